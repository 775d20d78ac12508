"""Ids as files spell them: cleaned, checked, and matched with the items table."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from offramp.connector.ingest.events.types import MAX_ID_LENGTH
from offramp.connector.ingest.fields.values import MISSING, SPACES
from offramp.connector.ingest.files.escaping import unescape_cells
from offramp.connector.ingest.files.formats.columns import ID_ROLES
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.id_spaces import examples, explain
from offramp.connector.ingest.files.read.numbering import Numbering
from offramp.engine.arrays import NO_ITEM, Items
from offramp.engine.wording import counted, shown

_SPREADSHEET_ERRORS = ["#NAME?", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#N/A"]
_FAILED = r"^(?i:error|failed|timeout|exception)(:.*)?$"
_WARNINGS = {
    r"^\d[.,]\d+E\+\d\d$": "looks like a long id that a spreadsheet has rounded",
    r"^#.": "was read as an id. If its line is a comment, start it with '# '",
    r"\x{fffd}": "has lost a character to a wrong encoding",
}


def checked_ids(batch: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Return the batch unless an id is missing. Their text is checked once each, by `clean_ids`."""
    for role in (role for role in ID_ROLES if role in batch.columns):
        if batch[role].has_nulls():
            line = batch["line"].filter(batch[role].is_null())[0]
            raise table.error(f"the {role} is empty. Fill it in or delete the row.", line)
        # Parquet can repeat one huge id in every row at no cost, which would take hours to hash.
        rows = np.arange(0, len(batch), 1000, dtype=np.uint32)
        if batch[role][rows].str.len_bytes().to_numpy().max(initial=0) > MAX_ID_LENGTH:
            _check_length(batch[role][rows], batch["line"][rows], table)
    return batch


def _check_length(names: pl.Series, lines: pl.Series, table: Table) -> None:
    for at in (names.str.len_chars() > MAX_ID_LENGTH).arg_true().head(1):
        limit = f"the limit of {MAX_ID_LENGTH:,} characters"
        raise table.error(f"the id {shown(names[at])} passes {limit}. Shorten it.", lines[at])


def all_plain(names: pl.Series) -> bool:
    """Return whether all ids have only characters that no format quotes, escapes or trims."""
    return not names.str.contains(r"[^A-Za-z0-9_:/.?&=%@~-]|^$").any()


def clean_ids(names: pl.Series, lines: pl.Series, table: Table) -> pl.Series:
    """Return the ids without outer spaces, quotes and escapes. `lines` has the line of each.

    If they are all plain, the result is `names` itself.
    """
    _check_length(names, lines, table)
    if all_plain(names):
        return names
    for at in names.is_in(_SPREADSHEET_ERRORS).arg_true().head(1):
        raise table.error(
            f"the id is {names[at]}: a spreadsheet took the real one for a formula. "
            "Export the data again without opening it in one, or delete these rows.",
            lines[at],
        )
    if table.guessed_line is not None:
        for at in names.str.strip_chars(SPACES).str.contains(r"[^\x00-\x7f]").arg_true().head(1):
            raise table.error(
                f"the file is not UTF-8, so the id {shown(names[at])} is a guess. "
                "If it is right, pass --encoding cp1252; if not, name the encoding.",
                lines[at],
            )
    if not table.exact:
        names = names.str.strip_chars(SPACES)
        if names.str.contains(r'^".*"$').all():  # Neo4j Browser quotes each text twice.
            names = names.str.slice(1).str.strip_suffix('"')
    if table.separator:
        bare = unescape_cells(names)
        for at in (bare != names).arg_true().head(1):
            table.note(f"read {shown(names[at])} as the id {shown(bare[at])}.", lines[at])
        names = bare
    for at in (names == "").arg_true().head(1):
        raise table.error("an id is empty. Fill it in or delete the row.", lines[at])
    for pattern, doubt in _WARNINGS.items() if not table.exact else ():
        for at in names.str.contains(pattern).arg_true().head(1):
            table.note(f"{shown(names[at])} {doubt}.", lines[at])
    return names


def match_ids(
    names: pl.Series, lines: pl.Series, known: pl.Series, table: Table
) -> tuple[Items, pl.Series]:
    """Return each name's item number, and the unlisted ids, which are numbered in sorted order."""
    numbering = Numbering()
    numbering.add(known)
    numbers = numbering.find(names)
    unlisted = np.flatnonzero(numbers == NO_ITEM)
    if not len(unlisted):
        return numbers, known.clear()
    odd = pl.DataFrame({"id": names.gather(unlisted), "line": lines.gather(unlisted)})
    odd = odd.with_columns(
        same=_matches(odd["id"], known, _normalised),
        near=_matches(odd["id"], known, _without_case_or_zeros),
    )
    for name, line, same, _ in odd.drop_nulls("same").head(1).rows():
        count = counted(odd["same"].count(), "id")
        table.note(f"read {shown(name)} as the item {shown(known[same])} ({count} so).", line)
    new = odd.filter(pl.col("same").is_null())
    _check_unlisted(new, len(names) - len(new), known, table)
    numbers[unlisted] = odd["same"].fill_null(NO_ITEM).to_numpy()
    # Sorting the texts and looking them up again is quicker than sorting their places.
    in_order = new["id"].sort()
    _, firsts = numbering.add(in_order)
    numbers[numbers == NO_ITEM] = numbering.find(new["id"])
    return numbers, in_order.gather(firsts)


def _check_unlisted(new: pl.DataFrame, found: int, known: pl.Series, table: Table) -> None:
    """An unlisted id is ordinary, so refuse only what looks like a listed one in another form."""
    near = new.drop_nulls("near")
    for name, line, _, alike in near.head(1).rows():
        doubt = (
            f"{shown(name)} is not among the items, but {shown(known[alike])} is. Letter case and "
            f"leading zeros count ({counted(len(near), 'id')} so)"
        )
        if len(near) > found:
            table.doubt_ids(f"{doubt}. Spell the ids alike in both tables.", line)
        else:
            table.note(f"{doubt}.", line)
    for name, line, _, _ in new.filter(pl.col("id").str.contains(r"[\s,;|]")).head(20).rows():
        parts = [part for part in re.split(r"""[\s,;|\[\]{}"']+""", name) if part]
        if len(parts) > 1 and known.is_in(parts).sum() > 1:
            table.doubt_ids(f"{shown(name)} holds several ids. Write a row for each.", line)
    for name, line, _, _ in new.filter(pl.col("id").str.to_lowercase().is_in(MISSING)).rows():
        table.note(f"read {shown(name)} as an id, not as an empty cell.", line)
    for name, line, _, _ in new.filter(pl.col("id").str.contains(_FAILED)).head(1).rows():
        table.doubt_ids(f"{shown(name)} is no item, but says that a request failed. Mend it.", line)
    if not found and len(known):
        ours, theirs = new["id"].head(200).to_list(), known.head(2000).to_list()
        what = "ids, sources or targets," if "target" in table.layout.names else "ids"
        table.doubt_ids(
            f"none of its {what} is among the items. They are such as "
            f"{examples(ours)}, but the items are such as {examples(theirs)}. "
            f"{explain(ours, theirs)} Check --id-column too."
        )


def _normalised(names: pl.Series) -> pl.Series:
    """Undo what tools change unasked: outer spaces, decomposed accents, 42 written as 42.0."""
    rows = names.str.contains(r"[^!-~]|\.0$").arg_true()  # Normalising is slow, and seldom needed.
    if not len(rows):
        return names
    plain = names.gather(rows).str.strip_chars(SPACES).str.normalize("NFC")
    return names.clone().scatter(rows, plain.str.replace(r"^(-?\d+)\.0$", "$1"))


def _without_case_or_zeros(names: pl.Series) -> pl.Series:
    if not names.str.contains(r"[^!-@\[-~]|^0").any():
        return names
    return names.str.to_lowercase().str.strip_chars_start("0")


def _matches(
    unlisted: pl.Series, known: pl.Series, key_of: Callable[[pl.Series], pl.Series]
) -> pl.Series:
    """For each unlisted id, find the known one with the same key. Null unless there is just one."""
    keys, known_keys = key_of(unlisted), key_of(known)
    if keys is unlisted and known_keys is known:
        return pl.repeat(None, len(unlisted), dtype=pl.Int64, eager=True)
    numbering = Numbering()
    numbers, firsts = numbering.add(known_keys)
    places = np.append(np.where(np.bincount(numbers) == 1, firsts, NO_ITEM), NO_ITEM)
    return pl.Series(places[numbering.find(keys)]).replace(NO_ITEM, None)
