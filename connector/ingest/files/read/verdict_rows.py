"""From the rows of an items table to its items' verdicts and labels."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.ingest.fields.names import is_clock, plain_name
from offramp.connector.ingest.fields.status import (
    are_operations,
    is_state,
    may_end,
    may_fail,
    says_deleted,
    says_failed,
)
from offramp.connector.ingest.fields.times import as_expiry, as_time
from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.extras import family
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.clocks import where_true
from offramp.connector.ingest.files.read.label_history import current_labels, remedy_for_rivals
from offramp.connector.ingest.files.read.labels import read_labels
from offramp.engine.arrays import Floats, Items
from offramp.engine.labels.verdicts import Origin, Verdicts
from offramp.engine.wording import counted, listed, shown

_VERDICT = ["item", "labeller", "category"]
_SPREADSHEET_DAY = re.compile(r"[45]\d{4}([.,]\d+)?")


@dataclass
class ItemVerdicts:
    labels: Floats
    verdicts: Verdicts
    deleted: Items
    unused: dict[str, Items] = field(default_factory=dict)
    """The items that each column marks as out of use, though nothing says to delete them."""


def read_verdicts(rows: pl.DataFrame, items: Items, size: int, table: Table) -> ItemVerdicts:
    """`items` has the number of each row's item, and `size` is how many there are."""
    found = _without_failures(read_labels(rows, size < len(rows), table), rows, table)
    found = found.with_columns(item=pl.Series(items)[found["row"]])
    origins = _origins(found, table)
    found = _with_expiry_and_reason(found, rows, table)
    found, unused = _without_history(found, rows, table)
    found, deleted = current_labels(found, rows, items, table)
    found = found.drop_nulls("grade")
    if expired := int(found["expired"].sum()):
        table.note(f"{counted(expired, 'label')} past the time in {table.columns['expires']!r}.")
    counts = np.bincount(found["item"].to_numpy(), minlength=size)
    if counts.max(initial=0) > 1:
        found = _one_for_each_verdict(found, rows, table)
        counts = np.bincount(found["item"].to_numpy(), minlength=size)
    labels, plain = np.full(size, np.nan), (pl.col("labeller") == "") & (pl.col("category") == "")
    for name in {"expires", "reason"} & set(found.columns):
        plain &= pl.col(name).is_null()
    found = found.with_columns(plain=plain & pl.Series(counts[found["item"].to_numpy()] == 1))
    only_label = found.filter("plain")
    labels[only_label["item"].to_numpy()] = only_label["grade"].to_numpy()
    verdicts = _stored(found.filter(~pl.col("plain")), origins)
    grades = verdicts.grades(table.rules, table.now)
    np.fmax.at(labels, grades.items, grades.harms(table.rules))
    _note_reviewers(origins, table)
    return ItemVerdicts(labels, verdicts, deleted, unused)


def _origins(found: pl.DataFrame, table: Table) -> list[Origin]:
    """Return the labellers that the table speaks for, each with its categories."""
    if not (table.labels or "labeller" in table.columns or (found["labeller"] != "").any()):
        return []
    named = found.filter((pl.col("labeller") != "") | pl.col("grade").is_not_null())
    firsts = np.unique(_origin_keys(named), return_index=True)[1]
    pairs = sorted(named.select("labeller", "category")[firsts].rows())
    return [Origin(labeller, category, stand_in=not labeller) for labeller, category in pairs]


def _origin_keys(found: pl.DataFrame) -> NDArray[np.uint64]:
    """Hash each labeller with its category. Grouping by the texts takes far more memory."""
    return (found["labeller"].hash(1) ^ found["category"].hash(2)).to_numpy()


def _without_failures(found: pl.DataFrame, rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """A neutral label beside a field such as `error` is a default, and no verdict."""
    for key, name in family(rows.columns, "other").items():
        if may_fail(name):
            failed = where_true(rows[key], says_failed, name)[found["row"]]
            failed &= found["grade"].fill_null(0) == 0
            for row in found["row"].filter(failed).head(1):
                message = f"{name!r} is {shown(rows[key][row])}, which says that labelling failed"
                table.doubt_failed_label(message, rows["line"][row])
            found = found.with_columns(grade=pl.when(~failed).then("grade"))
    return found


def _with_expiry_and_reason(found: pl.DataFrame, rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    found = found.with_columns(expired=False)
    if "reason" in rows.columns:
        reasons = rows["reason"].str.strip_chars(SPACES).str.head(1000).replace("", None)
        found = found.with_columns(reason=reasons[found["row"]])
    if "expires" not in rows.columns:
        return found
    name, cells = table.columns["expires"], rows["expires"].fill_null("")
    times = {cell: as_expiry(cell) for cell in cells.unique()}
    for cell in (cell for cell, time in times.items() if time is None):
        are_times = any(as_time(text) or _SPREADSHEET_DAY.fullmatch(text) for text in times)
        if not (table.options.expires_column or are_times):
            del table.columns["expires"]
            return found
        raise table.error(
            f"{name!r} is {shown(cell)}. Write a time such as 2025-03-01T10:00Z, or pass "
            "--expires-column none.",
            rows["line"].filter(cells == cell)[0],
        )
    expires = cells.replace_strict(times, return_dtype=pl.Float64).replace(math.inf, None)
    found = found.with_columns(expires=expires[found["row"]])
    return found.with_columns(expired=(pl.col("expires") <= table.now).fill_null(False))


def _without_history(
    found: pl.DataFrame, rows: pl.DataFrame, table: Table
) -> tuple[pl.DataFrame, dict[str, Items]]:
    """Leave out each row that is out of use beside a row of its item that is not.

    Also returns the items whose rows are all out of use, by the column that says so.
    """
    unused, marks = {}, family(rows.columns, "other")
    for key, name in marks.items():
        is_log = not may_end(name) and are_operations(rows[key].unique().head(10))
        is_stream = plain_name(name).removeprefix("is") == "live"
        if is_log or (may_end(name) and not is_stream):
            ended = where_true(rows[key], says_deleted, name)[found["row"]]
            found = found.with_columns(ended=ended)
            if is_log or is_state(name):  # `removed` may as well be what a harmful verdict led to.
                unused[name] = found.filter("ended")["item"].to_numpy()
            elif ended.any():
                found = found.with_columns(all_ended=pl.col("ended").all().over("item"))
                unused[name] = found.filter("all_ended", ~pl.col("expired"))["item"].to_numpy()
                if count := len(found.filter("ended", ~pl.col("all_ended"))):
                    table.note(f"skipped {counted(count, 'label')} that {name!r} marks as past.")
                found = found.filter(~pl.col("ended") | pl.col("all_ended"))
    if found["expired"].any() and not (table.options.expires_column or "labeller" in table.columns):
        # A neutral label seldom expires, so there the time is more likely the item's own end.
        counts = pl.col("category").is_in(["", *filter(table.rules.counts, table.labels)])
        lapsed = pl.col("expired") & ((pl.col("grade") == 0) | ~counts)
        items = found.filter(lapsed.all().over("item"))["item"].to_numpy()
        unused[table.columns["expires"]] = items
    return found, unused


def _one_for_each_verdict(found: pl.DataFrame, rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Keep the highest grade of each labeller and category. Harmful beside neutral is an error."""
    if not (repeats := len(found) - found.select(_VERDICT).n_unique()):
        return found
    standing = found.filter(~pl.col("expired"))
    plain = not (table.labels or table.categories or found["grade"].is_between(0, 1, "none").any())
    clashes = standing.filter(pl.col("grade") != pl.col("grade").first().over(_VERDICT))
    for other in clashes.head(int(plain)).iter_rows(named=True):
        first = standing.filter(item=other["item"], labeller=other["labeller"])["row"][0]
        raise table.error(
            f"{shown(rows['id'][other['row']])} has another label than at "
            f"{table.place(rows['line'][first])}. {_remedy(rows[[first, other['row']]], table)}",
            rows["line"][other["row"]],
        )
    if "time" in rows.columns and "time" not in table.columns:
        _check_not_regraded(standing, rows, table)
    table.note(f"{counted(repeats, 'row')} repeat an id; an item's highest harm counts.")
    best = [~pl.col("expired"), "grade", *({"expires"} & set(found.columns))]
    return found.sort(best, nulls_last=True, maintain_order=True).unique(_VERDICT, keep="last")


def _check_not_regraded(found: pl.DataFrame, rows: pl.DataFrame, table: Table) -> None:
    """Refuse a harmful and a neutral grade of different times, as the later one may replace."""
    name, time = table.extras["time"], rows["time"].cast(pl.String)[found["row"]]
    harmful = pl.col("grade") >= table.model.harm_threshold
    differ = ((column.n_unique() > 1).over(_VERDICT) for column in (harmful, pl.col("time")))
    for row in found.with_columns(time=time).filter(*differ)["row"].head(1):
        table.ask(
            f"{shown(rows['id'][row])} is harmful at one time and neutral at another. If the newer "
            f"grade counts, pass --version-column {name}. With {table.choice(name, '*')} the "
            "highest does.",
            rows["line"][row],
        )


def _remedy(pair: pl.DataFrame, table: Table) -> str:
    """Say how to settle two rows that disagree, by a column that tells them apart."""
    for key, name in family(pair.columns, "other").items():
        if pair[key].n_unique() > 1:
            value = pair[key].cast(pl.String).fill_null("")[0]
            if as_time(value) or is_clock(name):
                return f"If the newer one counts, pass --version-column {name}."
            return f"{name!r} tells them apart. {remedy_for_rivals(name, value, table)}"
    return "Keep one, or add a column `version`."


def _stored(found: pl.DataFrame, origins: list[Origin]) -> Verdicts:
    if found.is_empty():
        return Verdicts(origins)
    origins = origins or [Origin("", "", stand_in=True)]
    codes = pl.DataFrame([origin[:2] for origin in origins], _VERDICT[1:], orient="row")
    keys = _origin_keys(codes)
    order = np.argsort(keys).astype(np.int32)
    origin = order[np.searchsorted(keys[order], _origin_keys(found))]
    found = found.drop(_VERDICT[1:]).with_columns(origin=origin)
    found = found[np.lexsort((origin, found["item"].to_numpy()))]
    columns = {"origin": found["origin"], "grade": found["grade"]}
    columns |= {n: found[n] for n in ("expires", "reason") if n in found and found[n].count()}
    arrays = {name: column.to_numpy(writable=True) for name, column in columns.items()}
    return Verdicts(origins, found["item"].to_numpy(), **arrays)


def _note_reviewers(origins: list[Origin], table: Table) -> None:
    rules, labellers = table.rules, sorted({origin.labeller for origin in origins} - {""})
    if rules.reviewers and not (table.is_part or any(map(rules.is_reviewer, labellers))):
        named = f"Its labellers are {listed(map(shown, labellers))}" if labellers else ""
        table.note(f"no label is by one of --reviewers. {named or 'It names no labeller'}.")
    other = {o.category for o in origins if rules.is_reviewer(o.labeller) and o.category}
    if other := {name for name in other if not rules.concerns(name)} - table.categories.neutral:
        table.note(
            f"a reviewer's {listed(map(shown, sorted(other)))} overturns no other category. If it "
            "says that an item is not harmful, name it in --neutral-labels."
        )
