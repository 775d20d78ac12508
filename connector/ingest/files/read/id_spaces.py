"""Why the ids of one table may differ from those of another, judged from examples of both."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import polars as pl

from offramp.engine.wording import listed, shown

ROW_NUMBERS = "They look like row numbers or internal ids; put the items' ids in their place"
_PARAMETERS = "They carry URL parameters that the items lack; take those off"
_AFFIX = "One side has a prefix, a suffix or a URL around the id; write both alike"
_SPELLING = "They differ in letter case or leading zeros; write both alike"
_ROUNDED = "Long ids were rounded on their way through a float; export them as text"
_OTHER_FORM = "They have another form, so they may be of another id space"
_EXPONENT = re.compile(r"\d[.,]\d+[eE]\+?\d\d")


def examples(ids: Sequence[str]) -> str:
    return listed(map(shown, list(dict.fromkeys(ids))[:3]))


def respellings(name: str, width: int) -> Iterator[tuple[str, str]]:
    """Yield the ids that this one may be a changed form of, each with the cause of the change.

    `width` is the usual length of an item's id.

    >>> [other for other, _ in respellings("/watch?v=7&from=home", 10)][:2]
    ['/watch', '/watch?v=7']
    """
    for mark in re.finditer(r"[?&#]", name):
        yield name[: mark.start()], _PARAMETERS
    address, _, query = name.partition("#")[0].partition("?")
    for parameter in query.split("&")[1:]:
        yield f"{address}?{parameter}", _PARAMETERS
    if "://" in name:
        rest = name.partition("://")[2].removeprefix("www.").removeprefix("m.").rstrip("/")
        for start in "http://", "https://", "http://www.", "https://www.", "":
            yield from ((start + rest + end, _AFFIX) for end in ("", "/"))
    elif re.search("[:/=#.]", name):
        yield re.split("[:/=]", name)[-1], _AFFIX
    for other in name.lower(), name.upper(), name.lstrip("0"), name.zfill(width):
        yield other, _SPELLING


def without_affix(name: str) -> Iterator[tuple[str, str]]:
    """Yield an id without its first word, and without its last, each with what was taken off.

    >>> list(without_affix("yt_a7.mp4"))
    [('a7.mp4', 'yt_'), ('yt_a7', '.mp4')]
    """
    if start := re.match(r"[^\W_]+[-_.:|']", name):
        yield name[start.end() :].removesuffix("'"), start[0]
    if end := re.search(r"[-_.:|@][^\W_]+$", name):
        yield name[: end.start()], end[0]


def changed_forms(names: Sequence[str], others: pl.Series) -> dict[str, tuple[str, str]]:
    """Return the names that are changed forms of other ids, each with that id and the cause.

    A prefix or a suffix counts only if several names have it, since titles share words by chance.
    """
    if others.is_empty():
        return {}
    spelt = [(n, *guess) for n in names for guess in respellings(n, len(others[0]))]
    cut = [(n, *guess) for n in names for guess in without_affix(n)]
    guesses = pl.Series([other for _, other, _ in (*spelt, *cut)], dtype=pl.String)
    present = set(others.filter(others.is_in(guesses.implode())))
    affixes = Counter(affix for _, other, affix in cut if other in present)
    usual = max(3, affixes.total() / 4)
    found = {n: (o, _AFFIX) for n, o, affix in cut if o in present and affixes[affix] >= usual}
    return found | {n: (other, cause) for n, other, cause in spelt if other in present}


def looks_rounded(name: str) -> bool:
    """Return whether an id is a number that a spreadsheet or a JSON parser has rounded."""
    if 16 <= len(name) <= 40 and name.isascii() and name.isdigit():
        return name.endswith("00") or int(float(name)) == int(name) > 2**55
    return bool(_EXPONENT.fullmatch(name))


def likely_cause(unknown: Sequence[str], known: Sequence[str]) -> str | None:
    """Return a sentence, without its full stop, or None if both look like ids of one kind."""
    unknown, known = unknown[:200], known[:2000]

    def most(flags: Sequence[object]) -> bool:
        return 2 * sum(map(bool, flags)) > len(flags)

    if most([looks_rounded(n) for n in unknown]) != most([looks_rounded(n) for n in known]):
        return _ROUNDED
    lookup = set(known)
    causes = [
        next((why for other, why in respellings(name, len(known[0])) if other in lookup), None)
        for name in unknown
    ]
    if most(causes):
        return next(filter(None, causes))
    marks = [most([re.search("[&#]", n) for n in side]) for side in (unknown, known)]
    if marks[0] and not marks[1] and "/" in known[0]:
        return _PARAMETERS
    numbers = [most([name.isdigit() for name in side]) for side in (unknown, known)]
    lengths = {len(name) for name in known}
    same_length = any(len(name) in lengths for name in unknown)
    if numbers[0] and not (numbers[1] and same_length):
        return ROW_NUMBERS
    if most([any(n in k or k in n for k in known if len(k) > 2) for n in unknown if len(n) > 2]):
        return _AFFIX
    if {name.casefold() for name in known} & {name.casefold() for name in unknown}:
        return _SPELLING
    ours, theirs = ({name[:3] for name in side} for side in (unknown, known))
    other_prefix = len(ours) == len(theirs) == 1 and ours != theirs
    return _OTHER_FORM if other_prefix or not same_length or numbers[0] != numbers[1] else None


def explain(unknown: Sequence[str], known: Sequence[str]) -> str:
    """Return the likely cause as a sentence."""
    return f"{likely_cause(unknown, known) or 'They may be of another id space or export'}."
