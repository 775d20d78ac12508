"""Putting each ranking in order, in place, and dropping entries from it."""

from collections import Counter

import numpy as np

from offramp.connector.events.types import MAX_RANKING
from offramp.connector.files.formats.table import Table
from offramp.connector.files.read.edges import EdgeTable
from offramp.connector.files.read.grouping import Block, Groups
from offramp.engine.arrays import Items, Mask, Offsets
from offramp.engine.wording import counted


def sort_rankings(edges: EdgeTable, groups: Groups, table: Table) -> None:
    """Order by rank, then by falling score, then as the rows came. Each target stays once."""
    repeat_lines: list[int] = []

    def sort(block: Block) -> Counter[str]:
        found = _sort(block, edges)
        block = block.part(_has_repeats(block.get(edges.targets)))
        repeats = _repeats(block.get(edges.targets))
        if repeats.any():
            repeat_lines.append(int(block.get(edges.lines)[repeats].min()))
            drop(block, repeats, edges, groups)
        return found + Counter(repeats=int(repeats.sum()))

    found = sum(groups.map(sort), Counter[str]())
    if repeats := found["repeats"]:
        message = f"{counted(repeats, 'repeat')} of a target in one ranking; the better rank stays."
        table.note(message, min(repeat_lines))
    for count, message in (
        (found["ties"], "{} with tied ranks, ordered by score and then as the rows came."),
        (found["gaps"], "{} with gaps between ranks; only the order counts."),
        (
            int((groups.lengths > MAX_RANKING).sum()),
            f"{{}} cut to the best {MAX_RANKING:,} entries.",
        ),
    ):
        if count:
            table.note(message.format(counted(count, "ranking")))
    np.minimum(groups.lengths, MAX_RANKING, out=groups.lengths)


def drop(block: Block, unwanted: Mask, edges: EdgeTable, groups: Groups) -> None:
    """Remove entries from the block's rankings. The later entries move up."""
    _reorder(block, np.argsort(unwanted, axis=1, kind="stable"), edges)
    groups.lengths[block.sources] -= unwanted.sum(axis=1, dtype=np.int32)


def _sort(block: Block, edges: EdgeTable) -> Counter[str]:
    """Return how many of the rankings have tied ranks, and how many have gaps between ranks."""
    if edges.ranks is None:
        if edges.scores is not None and (np.diff(block.get(edges.scores)) > 0).any():
            _reorder(block, np.argsort(-block.get(edges.scores), axis=1, kind="stable"), edges)
        return Counter()
    steps = np.diff(block.get(edges.ranks))
    if (steps < 0).any():
        _reorder(block, np.argsort(block.get(edges.ranks), axis=1, kind="stable"), edges)
        steps = np.diff(block.get(edges.ranks))
    if (steps == 1).all():
        return Counter()
    tied = block.part((steps == 0).any(axis=1))
    if edges.scores is not None and len(tied.sources):
        _reorder(tied, np.lexsort((-tied.get(edges.scores), tied.get(edges.ranks))), edges)
    return Counter(ties=len(tied.sources), gaps=int((steps > 1).any(axis=1).sum()))


def _reorder(block: Block, order: Offsets, edges: EdgeTable) -> None:
    rows = order + block.starts[:, None]
    for column in edges.targets, edges.ranks, edges.scores, edges.lines:
        if column is not None:
            block.put(column, column.take(rows))


def _has_repeats(targets: Items) -> Mask:
    in_order = np.sort(targets, axis=1)
    found: Mask = np.any(in_order[:, 1:] == in_order[:, :-1], axis=1)
    return found


def _repeats(targets: Items) -> Mask:
    """Mark each entry whose target comes earlier in its row too."""
    order = np.argsort(targets, axis=1, kind="stable")
    repeats = np.zeros(targets.shape, bool)
    same = np.diff(np.take_along_axis(targets, order, axis=1)) == 0
    np.put_along_axis(repeats, order[:, 1:], same, axis=1)
    return repeats
