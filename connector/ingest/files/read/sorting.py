"""Putting each ranking in order, in place, and dropping entries from it."""

from collections import Counter
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.ingest.events.types import MAX_RANKING
from offramp.connector.ingest.fields.rankings import LIKE_PADDING
from offramp.connector.ingest.fields.scores import Kind
from offramp.connector.ingest.fields.selection import ANY
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.edges import EdgeTable, are_counts, counts_clicks
from offramp.connector.ingest.files.read.grouping import EqualRankings, Groups
from offramp.engine.arrays import Items, Mask, Offsets
from offramp.engine.wording import counted


def add_up_repeats(edges: EdgeTable, groups: Groups, kind: Kind, table: Table) -> None:
    """Where the numbers are counts, give each row of a pair the sum of all its rows."""
    counts = {"score": kind == "count", "clicks": counts_clicks(edges, table)}
    columns = [edges.numbers[role] for role in counts if counts[role] and role in edges.numbers]

    def add_up(block: EqualRankings) -> bool:
        block = block.part(_has_repeats(block.get(edges.targets)))
        pairs = block.get(edges.targets) + (np.arange(len(block.sources)) << 32)[:, None]
        _, pair = np.unique(pairs.ravel(), return_inverse=True)
        for column in columns:
            values = block.get(column).ravel()
            sums = np.bincount(pair, np.nan_to_num(values))
            given = np.bincount(pair, ~np.isnan(values)) > 0
            block.put(column, np.where(given, sums, np.nan)[pair])
        return bool(len(pair))

    if columns and any(groups.map(add_up)):
        table.note("added up the counts of each pair that comes more than once.")


def sort_rankings(
    edges: EdgeTable, groups: Groups, ids: pl.Series, kind: Kind, table: Table
) -> None:
    """Order by rank, then by the better score, then as the rows came. Each target stays once."""
    repeat_lines: list[int] = []
    filled: list[tuple[int, str]] = []

    def sort(block: EqualRankings) -> Counter[str]:
        found = _sort(block, edges, 1 if kind == "distance" else -1)
        block = block.part(_has_repeats(block.get(edges.targets)))
        if len(block.sources):
            repeats = _repeats(block.get(edges.targets))
            if kind != "count":
                filled.extend(_filled_up(block, repeats, edges, ids))
            repeat_lines.append(int(block.get(edges.lines)[repeats].min()))
            found["repeats"] = int(repeats.sum())
            drop(block, repeats, edges, groups)
        return found

    found = sum(groups.map(sort), Counter[str]())
    for line, name in sorted(filled)[:1]:
        table.doubt(
            f"a ranking ends in the id {name} several times over, which looks like padding. It "
            "would count as an item, and maybe as a way out. Drop the padding, or write it as -1.",
            line,
        )
    if not are_counts(edges, table):
        _check_one_ranking_each(found, edges, groups, table)
    if (repeats := found["repeats"]) and kind != "count":
        message = f"{counted(repeats, 'repeat')} of a target in one ranking; the better rank stays."
        table.note(message, min(repeat_lines))
    long = int((groups.lengths > MAX_RANKING).sum())
    for count, message in (
        (found["ties"], "{} with tied ranks, ordered by score and then as the rows came."),
        (found["gaps"], "{} with gaps between ranks; only the order counts."),
        (long, f"{{}} cut to the best {MAX_RANKING:,} entries."),
    ):
        if count:
            table.note(message.format(counted(count, "ranking")))
    np.minimum(groups.lengths, MAX_RANKING, out=groups.lengths)


def _check_one_ranking_each(
    found: Counter[str], edges: EdgeTable, groups: Groups, table: Table
) -> None:
    """Refuse rows that are several rankings, or a log of clicks, though no column says so."""
    merged = any(ANY in values for values in table.where.values())
    if found["rivals"] >= max(3, 0.8 * np.count_nonzero(groups.lengths)) and not merged:
        table.doubt(
            "nearly every source has each rank several times, with other targets, as when two "
            "exports are joined. Keep one ranking of each, or add a column `version`."
        )
    unordered = edges.ranks is None and edges.scores is None and not table.options.score_column
    several = groups.lengths.sum() > np.count_nonzero(groups.lengths)
    if unordered and several and 2 * found["repeats"] > max(len(edges.lines), 20):
        table.ask(
            "most rows repeat a pair, as in a log of clicks. Pass --scores count to rank by their "
            "number, or --score-column none to keep the order of the rows."
        )


def drop(block: EqualRankings, unwanted: Mask, edges: EdgeTable, groups: Groups) -> None:
    """Remove entries from the block's rankings. The later entries move up."""
    _reorder(block, np.argsort(unwanted, axis=1, kind="stable"), edges)
    groups.lengths[block.sources] -= unwanted.sum(axis=1, dtype=np.int32)


def _filled_up(
    block: EqualRankings, repeats: Mask, edges: EdgeTable, ids: pl.Series
) -> list[tuple[int, str]]:
    """Find a ranking that is filled to its length with an id such as 0 or -999: its line and id.

    Where other targets repeat too, the rows were more likely exported twice.
    """
    targets = block.get(edges.targets)
    other = targets != targets[:, -1:]
    rows = np.flatnonzero(~other[:, -2] & other.any(axis=1) & ~(repeats & other).any(axis=1))
    names, lines = ids.gather(targets[rows, -1]), block.get(edges.lines)[rows, -1]
    found = names.str.contains(LIKE_PADDING).arg_true().head(1)
    return [(int(lines[at]), names[at]) for at in found]


def _sort(block: EqualRankings, edges: EdgeTable, sign: int) -> Counter[str]:
    """Sort by rank and by `sign` times the score. Count the rankings with ties, and with gaps."""
    if edges.ranks is None:
        keys = sign * block.get(edges.scores) if edges.scores is not None else np.empty((0, 1))
        if (keys[:, 1:] < keys[:, :-1]).any():
            _reorder(block, np.argsort(keys, axis=1, kind="stable"), edges)
        return Counter()
    ranks = block.get(edges.ranks)
    if (np.diff(ranks[0]) == 1).all() and (ranks == ranks[0]).all():
        return Counter()
    _reorder(block, np.argsort(ranks, axis=1, kind="stable"), edges)
    steps = np.diff(block.get(edges.ranks))
    if (steps == 1).all():
        return Counter()
    tied = block.part((steps == 0).any(axis=1))
    if edges.scores is not None and len(tied.sources):
        _reorder(tied, np.lexsort((sign * tied.get(edges.scores), tied.get(edges.ranks))), edges)
    same = np.diff(tied.get(edges.ranks)) == 0
    rival, places = (same & (np.diff(tied.get(edges.targets)) != 0)).sum(1), (~same).sum(1) + 1
    rivals = (rival >= places) & (places > 1)
    if edges.scores is not None:  # Ranks that are tiers of one ranking have ever worse scores.
        rivals &= (sign * np.diff(tied.get(edges.scores)) <= 0).any(axis=1)
    return Counter(
        ties=len(tied.sources), rivals=int(rivals.sum()), gaps=int((steps > 1).any(axis=1).sum())
    )


def _reorder(block: EqualRankings, order: Offsets, edges: EdgeTable) -> None:
    rows = order + block.starts[:, None]
    columns: list[NDArray[Any]] = [edges.targets, edges.lines, *edges.numbers.values()]
    for column in columns:
        block.put(column, column.take(rows))


def _has_repeats(targets: Items) -> Mask:
    in_order, found = np.sort(targets, axis=1).ravel(), np.zeros(len(targets), bool)
    rows, places = np.divmod(np.flatnonzero(in_order[1:] == in_order[:-1]) + 1, targets.shape[1])
    found[rows[places > 0]] = True
    return found


def _repeats(targets: Items) -> Mask:
    """Mark each entry whose target comes earlier in its row too."""
    order = np.argsort(targets, axis=1, kind="stable")
    repeats = np.zeros(targets.shape, bool)
    same = np.diff(np.take_along_axis(targets, order, axis=1)) == 0
    np.put_along_axis(repeats, order[:, 1:], same, axis=1)
    return repeats
