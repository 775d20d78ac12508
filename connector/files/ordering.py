"""From edges in any order, with or without ranks and scores, to each item's ranking."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from offramp.connector.events import MAX_RANKING, MAX_SCORE
from offramp.connector.files.edges import STRETCH, EdgeTable
from offramp.connector.files.table import Table
from offramp.engine.arrays import Floats, Items, Mask, Offsets, places
from offramp.engine.compiled import kernel
from offramp.engine.model import relevance_of_rank
from offramp.engine.rankings import Rankings
from offramp.engine.wording import counted


def rankings_of(edges: EdgeTable, size: int, table: Table) -> Rankings:
    """Order by rank, then by falling score, then as the rows came."""
    ranks, scores = _checked(edges, table)
    # Allocated here, which halves the time that the kernel takes to compile.
    order, lengths = np.empty(len(edges.sources), np.int32), np.zeros(size, np.int32)
    work = np.zeros(size + 1, np.int64), np.full(size, -1, np.int32)
    kept, moved, repeat, repeats, ties, gaps, cut, rising, falling, loops = _arrange(
        edges.sources, edges.targets, ranks, scores, MAX_RANKING, order, lengths, *work
    )
    if repeats:
        message = f"{counted(repeats, 'repeat')} of a target in one ranking; the better rank stays."
        table.note(message, int(edges.lines[repeat]))
    for count, message in (
        (ties, "{} with tied ranks, ordered by score and then as the rows came."),
        (gaps, "{} with gaps between ranks; only the order counts."),
        (cut, f"{{}} cut to the best {MAX_RANKING:,} entries."),
        (loops, "{} with a link to the item itself, which is kept."),
    ):
        if count:
            table.note(message.format(counted(count, "ranking")))
    if rising > 2 * falling:
        table.note(
            "scores mostly rise with the rank, but a higher score must mean more relevant. "
            "If they are distances, pass --score-column none."
        )

    def arranged(column: NDArray[Any]) -> NDArray[Any]:
        if moved:
            return column[order[:kept]]
        # No row moves back, so the column can be closed up where it is.
        for start in range(0, kept if kept < len(column) else 0, STRETCH):
            rows = order[start : min(start + STRETCH, kept)]
            column[start : start + len(rows)] = column.take(rows)
        return column[:kept]

    if edges.scores is None:
        return Rankings(lengths, arranged(edges.targets), _by_rank(lengths))
    return Rankings(lengths, arranged(edges.targets), _relevance(arranged(scores), lengths, table))


def _checked(edges: EdgeTable, table: Table) -> tuple[Floats, Floats]:
    """The ranks and the scores, each an empty array if there are none."""
    role, key = ("rank", edges.ranks) if edges.ranks is not None else ("score", edges.scores)
    if key is not None and np.isnan(key.min()):
        raise table.error(
            f"the {role} is empty, so the entry has no place in its ranking. Fill it in, "
            f"or pass --{role}-column none.",
            int(edges.lines[np.isnan(key).argmax()]),
        )
    if edges.scores is not None and np.fmax.reduce(edges.scores) > MAX_SCORE:
        line = int(edges.lines[(edges.scores > MAX_SCORE).argmax()])
        raise table.error(f"the score passes the limit of {MAX_SCORE:g}. Scale them down.", line)
    if len(edges.lines) and edges.ranks is None:
        by = "as its rows came" if edges.scores is None else "by score, highest first"
        table.note(f"no ranks, so each ranking is ordered {by}.")
    if len(edges.lines) and edges.scores is None:
        table.note("no scores, so relevance is taken as 1 / log2(1 + rank).")
    ranks, scores = (np.empty(0) if a is None else a for a in (edges.ranks, edges.scores))
    return ranks, scores


def _relevance(scores: Floats, lengths: Items, table: Table) -> Floats:
    """nDCG is a ratio within one list, so any scale will do if it starts at 0."""
    if scores.min() >= 0:
        return scores
    negative = scores < 0
    filled = np.flatnonzero(lengths)
    starts = (np.cumsum(lengths) - lengths)[filled]
    best = np.maximum.reduceat(scores, starts)
    unusable = np.isnan(best) | ((best <= 0) & np.logical_or.reduceat(negative, starts))
    replaced: Mask = np.repeat(unusable, lengths[filled])
    if unusable.any():
        scores[replaced] = _by_rank(lengths[filled][unusable])
        table.note(
            f"{counted(int(unusable.sum()), 'ranking')} with a missing score or none above 0; "
            "there, relevance is taken as 1 / log2(1 + rank)."
        )
    if clipped := int(np.count_nonzero(negative & ~replaced)):
        table.note(f"{counted(clipped, 'negative score')}, kept in order but worth 0 in nDCG.")
    return np.maximum(scores, 0.0, out=scores)


def _by_rank(lengths: Items) -> Floats:
    return relevance_of_rank(places(lengths))


@kernel()
def _arrange(
    sources: Items,
    targets: Items,
    ranks: Floats,
    scores: Floats,
    longest: int,
    order: Items,
    lengths: Items,
    ends: Offsets,
    last_in: Items,
) -> tuple[int, ...]:
    """Fill `order` with the rows to keep, and `lengths`. Returns what it counted on the way."""
    for source in sources:
        ends[source + 1] += 1
    for source in range(len(lengths)):
        ends[source + 1] += ends[source]
    for row in range(len(sources)):
        order[ends[sources[row]]] = row
        ends[sources[row]] += 1
    moved = repeats = ties = gaps = cut = rising = falling = loops = kept = start = 0
    repeat, fetched = len(sources), 0.0
    for source in range(len(lengths)):
        rows = order[start : ends[source]]
        start = ends[source]
        if len(rows) and rows[-1] - rows[0] >= len(rows):
            # The rows lie far apart. Asked for at once, they arrive from memory together.
            for row in rows:
                fetched += targets[row] + (ranks[row] if len(ranks) else 0)
                fetched += scores[row] if len(scores) else 0
        _sort(rows, ranks, scores)
        first, tied, gapped, previous = kept, False, False, -1
        for row in rows:
            if last_in[targets[row]] == source:
                repeats, repeat = repeats + 1, row if row < repeat else repeat
                previous = row
                continue
            if kept - first == longest:
                cut += 1
                break
            last_in[targets[row]] = source
            if len(ranks) and previous >= 0:
                tied |= ranks[row] == ranks[previous]
                gapped |= ranks[row] > ranks[previous] + 1
            moved += row < kept
            order[kept], kept, previous = row, kept + 1, row
        lengths[source] = kept - first
        ties, gaps, loops = ties + tied, gaps + gapped, loops + (last_in[source] == source)
        if len(scores) and kept > first:
            rising += scores[order[kept - 1]] > scores[order[first]]
            falling += scores[order[kept - 1]] < scores[order[first]]
    ends[0] = fetched > 0  # Or the compiler would drop the loop that fetches.
    return kept, moved, repeat, repeats, ties, gaps, cut, rising, falling, loops


@kernel()
def _sort(rows: Items, ranks: Floats, scores: Floats) -> None:
    """Shell's sort, which is one pass over a ranking that is short and in order.

    Numba's own sorts would add many seconds of compiling to a user's first run.
    """
    gap = 1
    while 9 * gap < len(rows) - 32:
        gap = 3 * gap + 1
    while gap:
        for end in range(gap, len(rows)):
            row, at = rows[end], end
            while at >= gap:
                other = rows[at - gap]
                if len(ranks) and ranks[other] != ranks[row]:
                    ahead = ranks[other] < ranks[row]
                elif len(scores) and (scores[other] < scores[row] or scores[other] > scores[row]):
                    ahead = scores[other] > scores[row]
                else:
                    ahead = other < row
                if ahead:
                    break
                rows[at], at = other, at - gap
            rows[at] = row
        gap //= 3
