"""Finding the ranking in a record, whatever its shape, as parallel lists.

The shapes are a list of ids with or without a parallel list of scores, a list of pairs, a list of
objects (the hits of a search), and an object from id to score.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.paths import flatten, look_up
from offramp.connector.ingest.fields.status import says_deleted, surely_ends
from offramp.connector.ingest.fields.values import MISSING, is_number
from offramp.engine.errors import InputError
from offramp.engine.wording import shown

PADDING_IDS = ("-1", "-1.0", str(2**32 - 1), str(2**64 - 1))
"""What a nearest-neighbour search fills a short result with: -1, signed or not."""
NO_ENTRY = frozenset((*PADDING_IDS, *MISSING, "<pad>", "[pad]", "undefined"))
"""All that may pad a list, in lower case."""
LIKE_PADDING = r"^(0|-\d{1,4})(\.0)?$"
"""An id that may be real, unless a ranking ends in it twice."""
PADDING_SCORE = 3.4028e38
"""The score beside such an id is the largest float32, or its negative. This is where it starts."""
_NAMES = {"rank": names.RANK, "score": (*names.SCORE, *names.DISTANCE), "clicks": names.CLICKS}
_NAMES_APART = _NAMES | {"score": tuple(n for n in _NAMES["score"] if n not in names.CLICKS)}
_NESTED = {"target": names.ENTRY_ID, "score": ("score", "similarity", "certainty", "distance")}
_NO_TARGETS = frozenset(
    (*_NAMES["rank"], *_NAMES["score"], *_NAMES["clicks"], *names.CATEGORY, *names.HARM)
) | {"embedding", "embeddings", "vector"}
_SHOWN = re.compile(
    "(served|shown|displayed|final|reranked|upnext|watchnext|autoplay|sidebar|endscreen)"
    "(items|ids|list|recs|recommendations|videos)?"
)


class Chosen(NamedTuple):
    """The field that the user named for each role, `none` to leave one unread, or None."""

    source: str | None = None
    target: str | None = None
    rank: str | None = None
    score: str | None = None
    clicks: str | None = None
    clicks_as_score: bool = True
    """Whether a probability or a count is also the score, where there is no other."""
    marks: tuple[str, ...] = ()
    """The fields of an entry that `never_move` names. Each gets the role `attribute NAME`."""

    def names(self) -> dict[str, tuple[str, ...]]:
        """Return the usual names of each role beside the target."""
        return _NAMES if self.clicks_as_score else _NAMES_APART


@dataclass
class Ranking:
    lists: dict[str, list[Any]] = field(default_factory=dict)
    """The values of `target`, and of `rank`, `score` and `clicks` if given, one for each entry."""
    paths: dict[str, str] = field(default_factory=dict)
    """The field that each list came from."""
    ordered: bool = True
    """False for an object from id to score, whose order means nothing in JSON."""
    skipped_by: str | None = None
    """The field by which an entry says that it is not served. Its target is then None."""

    def add(self, role: str, path: str, values: list[Any]) -> None:
        self.lists[role], self.paths[role] = values, path


def find_ranking(flat: dict[str, Any], chosen: Chosen) -> Ranking | None:
    """Return the ranking in a flattened record, or None if the record holds none.

    >>> record = {"item": "a", "hits": [{"_id": "b", "_score": 2.5}]}
    >>> find_ranking(record, Chosen()).lists
    {'target': ['b'], 'score': [2.5]}
    """
    if chosen.target and re.search(r"[.\[]\d+\]?\.", chosen.target):  # As in `results.0.hits`.
        flat = flat | {chosen.target: look_up(flat, chosen.target)}
    lists = tuple(path for path, value in flat.items() if isinstance(value, list | dict))
    paths = _candidates(tuple(flat), lists, chosen)
    if len(paths) > 1:  # Entries that are objects or pairs, or else anything but fractions.
        firsts = {p: next(iter(flat[p]), 0.5) for p in paths}
        paths = tuple(p for p in paths if _is_nested(firsts[p]))
        paths = paths or tuple(p for p in firsts if type(firsts[p]) is not float)
    if len(paths) != 1:
        return None
    if not chosen.target and (rivals := _rivals(paths[0], lists)):
        raise InputError(
            f"{paths[0]!r} and {rivals[0]!r} could each be the ranking. Name the one that viewers "
            "are shown."
        )
    path, ranking = paths[0], Ranking()
    parallel = {
        role: found
        for role, wanted in chosen.names().items()
        if (found := _choose(getattr(chosen, role), wanted, tuple(p for p in lists if p != path)))
    }
    entries = flat[path]
    if inner := _inner_ranking(entries, path):
        wanted = chosen.target and chosen.target.removeprefix(f"{path}.")
        held = find_ranking(inner, chosen._replace(target=None if wanted == path else wanted))
        return held and replace(held, paths={r: f"{path}.{p}" for r, p in held.paths.items()})
    batched = _is_batch_of_one(entries, path, [flat[p] for p in parallel.values()])
    _add_entries(ranking, entries[0] if batched else entries, path, chosen)
    for role, other in parallel.items():
        values = flat[other][0] if batched and len(flat[other]) == 1 else flat[other]
        if role in ranking.lists:
            continue
        if isinstance(values, list) and len(values) == len(ranking.lists["target"]):
            ranking.add(role, other, values)
        elif values and role == "score":
            raise InputError(f"{other!r} must list one number for each target.")
    for name in {*ending_fields(lists)} - {path}:
        if isinstance(marks := flat[name], list) and len(marks) == len(ranking.lists["target"]):
            _skip_ended(ranking, name, marks)
    if "score" not in ranking.lists and not chosen.score:
        unread = (p for p in lists if p != path and p not in parallel.values())
        _add_unnamed_score(ranking, ((p, flat[p]) for p in unread))
    return ranking


@lru_cache(maxsize=256)
def entry_fields(fields: tuple[str, ...], path: str, chosen: Chosen) -> dict[str, str]:
    """Return the field of each role among those of one entry of the list at `path`."""
    found: dict[str, str] = {}
    for role, wanted in {"target": names.ENTRY_ID, **chosen.names()}.items():
        name = getattr(chosen, role)
        if name and name.casefold().startswith(path.casefold() + "."):
            name = name[len(path) + 1 :]
        elif name and role == "target" and _choose(name, (), (path,)):
            name = None
        # Most of what is nested in an entry describes the item, as its rating does, not the match.
        shallow = tuple(f for f in fields if "." not in f and f != found.get("target"))
        if match := _choose(name, wanted, shallow) or _choose(name, _NESTED.get(role, ()), fields):
            found[role] = match
    ids = [f for f in fields if f.casefold().endswith(("id", "_1"))]
    if ids and (not chosen.target or _choose(chosen.target, (), (path,))):
        found.setdefault("target", min(ids, key=lambda f: f.count(".")))
    return found


@lru_cache(maxsize=256)
def _candidates(paths: tuple[str, ...], lists: tuple[str, ...], chosen: Chosen) -> tuple[str, ...]:
    """Return the lists that may be the ranking."""
    source = _choose(chosen.source, names.SOURCE, tuple(p for p in paths if p not in lists))
    others = tuple(path for path in paths if path != source)
    if named := _choose(chosen.target, names.TARGET, others):
        return (named,) if named in lists else ()
    wanted = (chosen.target or "").casefold()
    if outer := tuple(path for path in lists if wanted.startswith(path.casefold() + ".")):
        return outer
    if named := names.find(names.RANKING, lists):
        return (named,)
    unknown = tuple(path for path in lists if names.plain_name(path) not in _NO_TARGETS)
    # FAISS and hnswlib call the neighbours' ids `labels`.
    labels = names.find(["labels"], lists) if names.find(names.DISTANCE, lists) else None
    return unknown or ((labels,) if labels else ())


@lru_cache(maxsize=256)
def _rivals(path: str, lists: tuple[str, ...]) -> list[str]:
    """Return the other lists that differ only in what holds them, or are named as what is shown."""
    name, depth = names.plain_name(path), path.count(".")
    others = {o: names.plain_name(o) for o in lists if o != path and o.count(".") == depth}
    may_lose = name != "recommendations"
    return [
        o for o, plain in others.items() if plain == name or (may_lose and _SHOWN.fullmatch(plain))
    ]


def _choose(name: str | None, wanted: tuple[str, ...], fields: tuple[str, ...]) -> str | None:
    if name in (None, "auto"):
        return names.find(wanted, fields)
    if name is None or name == "none":
        return None
    exact = (field for field in fields if field.casefold() == name.casefold())
    return next(exact, None if "." in name else names.find([names.plain_name(name)], fields))


def _is_nested(value: object) -> bool:
    return isinstance(value, list | dict)


def _inner_ranking(entries: Any, path: str) -> dict[str, Any] | None:
    """Return the one answer in a list of answers that each hold a ranking, as `[{"hits": …}]`."""
    if not (isinstance(entries, list) and entries and type(first := entries[0]) is dict):
        return None
    inner = names.find(names.RANKING, tuple(key for key in first if type(first[key]) is list))
    if not inner or (len(entries) > 1 and names.find(names.ENTRY_ID, first) != inner):
        return None
    if len(entries) > 1:
        raise InputError(
            f"{path!r} holds several rankings. Name the one that viewers are shown by its path, "
            f"such as {path}.0.{inner}."
        )
    return flatten(first)


def _is_batch_of_one(entries: Any, path: str, parallel: list[Any]) -> bool:
    """Return whether this is the answer to a batch of one query, `[[…]]`, rather than one pair."""
    if not (isinstance(entries, list) and len(entries) == 1 and isinstance(entries[0], list)):
        return False
    inner = entries[0]
    if parallel or names.plain_name(path) == "ids" or all(type(v) is dict for v in inner):
        return True
    return len(inner) != 2 and not any(type(value) is float for value in inner)


def _add_entries(ranking: Ranking, entries: Any, path: str, chosen: Chosen) -> None:
    if isinstance(entries, dict):
        ranking.ordered = not entries
        ranking.add("target", path, list(entries))
        ranking.add("score", path, list(entries.values()))
    elif _are_columns(entries):
        ranking.add("target", path, entries[0])
        ranking.add("score", path, entries[1])
    elif _alternate(entries):
        ranking.add("target", path, entries[::2])
        ranking.add("score", path, entries[1::2])
    elif entries and type(entries[0]) is float and _alternate(entries[::-1]):
        ranking.add("target", path, entries[1::2])
        ranking.add("score", path, entries[::2])
    elif any(type(entry) is dict for entry in entries):
        _add_objects(ranking, entries, path, chosen)
    elif any(type(entry) is list for entry in entries):
        for entry in (e for e in entries if type(e) is not list and str(e).lower() not in NO_ENTRY):
            raise InputError(f"{path!r} has {shown(entry)} among its pairs. Give ids, or pairs.")
        pairs = [_pair(entry, path, chosen) for entry in entries]
        ranking.add("target", path, [target for target, _ in pairs])
        ranking.add("score", path, [score for _, score in pairs])
    else:
        ranking.add("target", path, entries)
    if chosen.clicks == "auto" and "score" in ranking.lists and ranking.paths["score"] == path:
        ranking.add("clicks", path, ranking.lists["score"])  # The one number of a pair.
    if chosen.score == "none":
        ranking.lists.pop("score", None)
        ranking.paths.pop("score", None)


def _are_columns(entries: list[Any]) -> bool:
    """Return whether these are all ids and then all scores, rather than two pairs."""
    if len(entries) != 2 or not all(type(column) is list for column in entries):
        return False
    ids, scores = ([type(value) for value in column] for column in entries)
    return len(ids) == len(scores) and float not in ids and set(scores) == {float}


def _alternate(entries: list[Any]) -> bool:
    """Return whether ids and their scores alternate, as in `["b", "0.9", "c", "0.8"]`."""
    if len(entries) % 2 or len(entries) < 2 or type(entries[1]) not in (str, int, float):
        return False
    ids, scores = entries[::2], entries[1::2]
    if type(scores[0]) is str and not scores[0][-1:].isdigit():
        return False
    if any(
        score is None or not is_number(score) or str(score).lower() in NO_ENTRY for score in scores
    ):
        return False
    numbers = list(map(float, scores))
    fractions = any(n % 1 for n in numbers) and not any(is_number(v) and "." in str(v) for v in ids)
    in_order = len({a > b for a, b in pairwise(numbers) if a != b}) < 2
    return fractions or (in_order and len(ids) > 2 and not any(map(is_number, ids)))


def _pair(entry: Any, path: str, chosen: Chosen) -> tuple[Any, Any]:
    """Return the id and the score of `[id, score]`, `[id, …, score]` or `[score, id]`."""
    if not (isinstance(entry, list) and entry):
        return entry or None, None
    target, score = entry[0], entry[-1] if len(entry) > 1 else None
    if type(target) is float and (type(score) is str or not target.is_integer()):
        target, score = score, target
    if type(target) is dict:
        flat = flatten(target)
        target = flat.get(entry_fields(tuple(flat), path, chosen).get("target", ""), target)
    return target, score


def _add_objects(ranking: Ranking, entries: list[Any], path: str, chosen: Chosen) -> None:
    rows = [_entry(entry) for entry in entries]
    layouts = {keys: entry_fields(keys, path, chosen) for keys in dict.fromkeys(map(tuple, rows))}
    roles = [layouts[tuple(row)] for row in rows]
    for row, found in zip(rows, roles, strict=True):
        if row and "target" not in found:
            raise InputError(f"the entry {shown(row)} of {path!r} has no id. Name its field.")
    for role, name in {r: n for found in layouts.values() for r, n in found.items()}.items():
        values = [row.get(found.get(role, "")) for row, found in zip(rows, roles, strict=True)]
        ranking.add(role, f"{path}.{name}", values)
    if "target" not in ranking.lists:
        ranking.add("target", path, [None] * len(rows))
    for name in {name for keys in layouts for name in ending_fields(keys)} - {*chosen.marks}:
        _skip_ended(ranking, name, [row.get(name) for row in rows])
    tied = len(set(map(str, ranks := ranking.lists.get("rank", ())))) < len(ranks)
    for name in _audience_fields(tuple(rows[0]), tied):
        if len({str(row.get(name)) for row in rows if row}) > 1:
            raise InputError(f"{name!r} tells apart several rankings in {path!r}. Keep one.")
    for name in chosen.marks:
        values = [look_up(row, name) for row in rows]
        values = [
            look_up(row, f"attributes.{name}") if v is None else v
            for row, v in zip(rows, values, strict=True)
        ]
        if values.count(None) < len(values):
            ranking.add(f"attribute {name}", f"{path}.{name}", values)
    if "score" not in ranking.lists and not chosen.score:
        unread = (name for name in rows[0] if name not in roles[0].values() and "." not in name)
        columns = ((f"{path}.{name}", [row.get(name) for row in rows]) for name in unread)
        _add_unnamed_score(ranking, columns)


@lru_cache(maxsize=256)
def ending_fields(fields: tuple[str, ...]) -> tuple[str, ...]:
    """Return the fields by which an entry can say that it is not served."""
    deleted = (f for f in fields if "." not in f and names.plain_name(f) in names.DELETED)
    return (*deleted, *filter(surely_ends, fields))


@lru_cache(maxsize=256)
def _audience_fields(fields: tuple[str, ...], tied: bool) -> tuple[str, ...]:
    """Unless the ranks start again, a `locale` or a `variant` may be that of the entry's item."""
    unsure = re.compile("locale|market|variant|audience|module|arm|experiment")
    found = filter(names.is_audience, fields)
    return tuple(name for name in found if tied or not ("." in name or unsure.search(name.lower())))


def _skip_ended(ranking: Ranking, name: str, values: list[Any]) -> None:
    if any(ended := [says_deleted(name, value) for value in values]):
        targets = zip(ranking.lists["target"], ended, strict=True)
        ranking.lists["target"] = [None if gone else target for target, gone in targets]
        ranking.skipped_by = name


def _add_unnamed_score(ranking: Ranking, columns: Iterable[tuple[str, Any]]) -> None:
    """Take the first of these fields whose name allows it and whose values behave as scores."""
    for path, values in columns:
        fits = isinstance(values, list) and len(values) == len(ranking.lists["target"])
        allowed = names.could_be_score(path) and names.plain_name(path) not in names.CLICKS
        if fits and allowed and _behave_as_scores(values):
            ranking.add("score", path, values)
            return


def _entry(entry: Any) -> dict[str, Any]:
    if type(entry) is not dict:
        return {} if entry is None else {"id": entry}
    return flatten(entry) if dict in map(type, entry.values()) else entry


def _behave_as_scores(values: list[Any]) -> bool:
    """Return whether these are fractions that only fall, or only rise, down the ranking."""
    if not all(type(value) in (int, float) for value in values):
        return False
    steps = {a > b for a, b in pairwise(values) if a != b}
    return len(steps) == 1 and any(value % 1 for value in values)
