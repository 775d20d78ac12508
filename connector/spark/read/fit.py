"""Whether the two tables belong together: the checks for files, on a sample of the graph.

The sample has some items of each kind with their rankings, and all that those name. A small graph
is its own sample.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.columns import EDGES
from offramp.connector.ingest.files.formats.table import Table, name_of
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.fit import changed_ids, missing_data, unknown_targets
from offramp.connector.ingest.files.read.id_spaces import ROW_NUMBERS, respellings, without_affix
from offramp.connector.ingest.files.read.identifiers import match_ids
from offramp.connector.spark.blocks import Block, numbers_of
from offramp.connector.spark.census import Census, kinds
from offramp.connector.spark.read.lost_lists import lost_lists
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.engine.arrays import Mask, places
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings
from offramp.engine.policy.model import Model
from offramp.engine.wording import shown

_OF_A_KIND = 1000
_ENTRIES = 30
"""Of each ranking in the sample, the first."""
_IDS = 20_000
_WITNESSES = 3
"""What is too rare for the sample is shown by so many cases, so that it does not seem absent."""


class Sample(NamedTuple):
    items: pl.DataFrame
    entries: pl.DataFrame
    ids: pl.DataFrame
    """An even sample of all ids: whether each is listed, and whether an edge names it."""
    numbers: pl.DataFrame
    """Of the listed ids, the targets and the others: the range of those that are numbers."""

    @classmethod
    def total(cls, parts: list[Self]) -> Self:
        items, entries, ids, numbers = map(pl.concat, zip(*parts, strict=True))
        items, ids = (
            frame.filter(pl.col("drawn") | ((~pl.col("drawn")).cum_sum() <= _WITNESSES))
            for frame in (items, ids)
        )
        return cls(items.unique("id").sort(~pl.col("listed"), "id"), entries, ids, numbers)


def id_hashes(ids: pl.Series) -> NDArray[np.uint64]:
    """Ids that might be spellings of one another get the same hash, and so the same block."""
    loose = ids.str.strip_chars(SPACES).str.normalize("NFC").str.strip_suffix(".0")
    return loose.str.to_lowercase().str.strip_chars_start("0").hash(2).to_numpy()


def check_spelling(block: Block) -> None:
    """Refuse the ids that the reader of files would take for listed ones, such as 42.0 for 42."""
    ids, listed = block.ids[: len(block)], block.own["listed"]
    known, others = ids.filter(listed), ids.filter(~listed)
    table = Table(name_of(None, EDGES), EDGES, ReadOptions(allow_mismatch=True))
    numbers, _ = match_ids(others, pl.zeros(len(others), pl.UInt32, eager=True), known, table)
    for at in np.flatnonzero(numbers < len(known))[:1].tolist():
        raise table.error(
            f"{shown(others[at])} is not among the items, but {shown(known[int(numbers[at])])} is. "
            "On Spark, spell the ids alike in both tables."
        )


def sample_of(block: Block, census: Census, *, listed: Mask, has_list: Mask) -> Sample:
    """A block's part of the sample. The masks cover its ghosts too."""
    own, of_kind = len(block), kinds(block)
    # The low bits of the hash chose the block.
    chance = (id_hashes(block.ids[:own]) >> np.uint64(32)) / 2.0**32
    drawn = np.zeros(len(block.ids), bool)
    for kind in "harmful", "neutral with a list", "neutral with no list", "deleted":
        drawn[:own] |= of_kind[kind] & (chance * census.counts[kind] < _OF_A_KIND)
    entries = drawn[block.sources] & (places(block.lengths) <= _ENTRIES)
    sources, targets = block.sources[entries], block.targets[entries]
    drawn[targets] = True
    items = pl.DataFrame({"id": block.ids, "label": block.labels, "listed": listed})
    items = items.with_columns(has_list=has_list, drawn=drawn)
    witness = pl.col("has_list") & pl.col("label").is_not_nan()

    reached = np.zeros(len(block.ids), bool)
    reached[np.concatenate([block.targets, *block.halo.served.values()])] = True
    ids = items[:own].select("id", "listed", "has_list", reached=reached[:own])
    ids = ids.with_columns(
        used=pl.col("has_list") | pl.col("reached"), drawn=chance * census.counts["all"] < _IDS
    )
    number = pl.col("id").cast(pl.Int64, strict=False)
    ranges = ids.group_by("listed", "reached").agg(
        least=number.min(), most=number.max(), words=number.null_count()
    )
    return Sample(
        _drawn_or(items, witness),
        pl.DataFrame({"source": block.ids.gather(sources), "target": block.ids.gather(targets)}),
        _drawn_or(ids, pl.col("listed") & pl.col("used")),
        ranges,
    )


def _drawn_or(rows: pl.DataFrame, witness: pl.Expr) -> pl.DataFrame:
    return rows.filter(pl.col("drawn") | (witness & (witness.cum_sum() <= _WITNESSES)))


def check_fit(blocks: Messages, census: Census, model: Model, table: Table) -> None:
    """Refuse a graph on which a result would be too good to be true, unless that is allowed."""
    options = table.options
    if options.clicks_column and not census.counts["with clicks"]:
        raise table.error(
            "--clicks measured needs each edge's own probability or count, but no edge has one. "
            "Name its column with --clicks-column NAME."
        )
    if options.traffic_column not in (None, "none") and not census.most_traffic:
        raise table.error(f"no item has any traffic in {options.traffic_column!r}. Check it.")
    sample: Sample = blocks.reports(Sample.total)
    used, known = (sample.ids.filter(side)["id"].sort() for side in ("used", "listed"))
    if len(used):
        match_ids(used, pl.repeat(None, len(used), dtype=pl.UInt32, eager=True), known, table)
    items = pl.concat([_meant_items(blocks, sample, model), sample.items], how="diagonal")
    items = items.unique("id", keep="last").sort(~pl.col("listed"), "id")
    catalogue, listed = _catalogue(items, sample.entries, model), int(items["listed"].sum())
    problem = changed_ids(catalogue, items["id"], listed) or _row_numbers(sample.numbers, census)
    problem = problem or lost_lists(blocks, census)
    if problem := problem or unknown_targets(catalogue, listed) or missing_data(catalogue):
        table.doubt(problem)


def _catalogue(items: pl.DataFrame, entries: pl.DataFrame, model: Model) -> Catalogue:
    """A list that is not in the sample is a link to its own item, which the checks pass over."""
    unseen = items.filter("has_list", ~pl.col("id").is_in(entries["source"].implode()))
    entries = pl.concat([entries, unseen.select(source="id", target="id")])
    sources, targets = (numbers_of(entries[end], items["id"]) for end in ("source", "target"))
    lengths = np.bincount(sources, minlength=len(items))
    rankings = Rankings(lengths, targets[np.argsort(sources, kind="stable")], np.ones(len(targets)))
    return Catalogue(model, Ids(items["id"]), items["label"].to_numpy(), rankings)


def _meant_items(blocks: Messages, sample: Sample, model: Model) -> pl.DataFrame:
    """The listed items that the harmful ones' unlisted targets may be changed forms of."""
    items, entries = sample.items, sample.entries
    harmful = items.filter(model.harm(items["label"].to_numpy()) > 0, "listed")["id"]
    targets = entries.filter(pl.col("source").is_in(harmful.implode()))["target"]
    unlisted = items.filter(~pl.col("listed"), pl.col("id").is_in(targets.implode()))["id"]
    if unlisted.is_empty():
        return items.clear()
    width = len(harmful[0])
    guesses = {g for n in unlisted for g, _ in (*respellings(n, width), *without_affix(n))}
    found: list[pl.DataFrame] = blocks.then(partial(_look_up, ids=sorted(guesses))).reports()
    return pl.concat(found)


def _look_up(task: Task, ids: list[str]) -> Iterator[BlockMessage]:
    block = task.get(Block)
    items = block.items().select("id", "label", "listed", has_list=block.lengths > 0)
    yield report(items.filter("listed", pl.col("id").is_in(ids)))


def _row_numbers(numbers: pl.DataFrame, census: Census) -> str | None:
    """The one check that needs the whole graph: every target is a number below the items' count."""
    count, targets = census.counts["listed"], numbers.filter("reached")
    items, unlisted = numbers.filter("listed"), numbers.filter(~pl.col("listed"))
    if targets["words"].sum() or unlisted["words"].sum() or not unlisted["reached"].any():
        return None
    least, most = targets.select(pl.col("least").min(), pl.col("most").max()).row(0)
    if census.counts["all"] > 2 * count or most - least < 0.7 * (count - 1) or count < _OF_A_KIND:
        return None
    for first in 0, 1:
        outside = (
            (pl.col("words") > 0) | (pl.col("least") < first) | (pl.col("most") >= first + count)
        )
        if targets.filter(outside).is_empty() and not items.filter(outside).is_empty():
            return (
                f"every target is a number from {first} to {first + count - 1:,}, and there are "
                f"{count:,} items, but some targets are no items. {ROW_NUMBERS}."
            )
    return None
