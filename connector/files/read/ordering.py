"""From edges in any order, with or without ranks and scores, to each item's ranking."""

import numpy as np

from offramp.connector.events.types import MAX_RANKING, MAX_SCORE
from offramp.connector.files.formats.table import Table
from offramp.connector.files.read.edges import EdgeTable
from offramp.connector.files.read.grouping import group
from offramp.connector.files.read.sorting import arrange
from offramp.engine.arrays import Floats, Items, Mask, blocks, places
from offramp.engine.graph.model import relevance_of_rank
from offramp.engine.graph.rankings import Rankings
from offramp.engine.linalg.threads import MOST_THREADS, in_parallel
from offramp.engine.wording import counted


def rankings_of(edges: EdgeTable, size: int, table: Table) -> Rankings:
    """Order by rank, then by falling score, then as the rows came."""
    _check(edges, table)
    starts, counts = group(edges, size)
    ranks, scores = (np.empty(0) if a is None else a for a in (edges.ranks, edges.scores))
    columns, lengths = (edges.targets, ranks, scores, edges.lines), counts.copy()
    most = counts.max(initial=0)

    def arrange_part(part: slice) -> tuple[int, ...]:
        # Allocated here, which halves the time that the kernel takes to compile.
        work = np.full(size, -1, np.int32), np.empty((2, most), np.int32), np.empty(most)
        return arrange(part.start, starts[part], lengths[part], *columns, MAX_RANKING, *work)

    parts = list(blocks(size, size // MOST_THREADS + 1))
    found = np.array(in_parallel(arrange_part, parts, len(edges.targets)))
    repeats, ties, gaps, cut, rising, falling, loops = found[:, 1:].sum(axis=0).tolist()
    if repeats:
        message = f"{counted(repeats, 'repeat')} of a target in one ranking; the better rank stays."
        table.note(message, int(found[:, 0].min()))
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
    sizes = counts[counts > 0][np.argsort(starts[counts > 0], kind="stable")]
    relevance = _by_rank(sizes) if edges.scores is None else _relevance(scores, sizes, table)
    return Rankings.scattered(starts, lengths, edges.targets, relevance)


def _check(edges: EdgeTable, table: Table) -> None:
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


def _relevance(scores: Floats, sizes: Items, table: Table) -> Floats:
    """nDCG is a ratio within one list, so any scale will do if it starts at 0."""
    if scores.min() >= 0:
        return scores
    negative = scores < 0
    starts = np.cumsum(sizes) - sizes
    best = np.maximum.reduceat(scores, starts)
    unusable = np.isnan(best) | ((best <= 0) & np.logical_or.reduceat(negative, starts))
    replaced: Mask = np.repeat(unusable, sizes)
    if unusable.any():
        scores[replaced] = _by_rank(sizes[unusable])
        table.note(
            f"{counted(int(unusable.sum()), 'ranking')} with a missing score or none above 0; "
            "there, relevance is taken as 1 / log2(1 + rank)."
        )
    if clipped := int(np.count_nonzero(negative & ~replaced)):
        table.note(f"{counted(clipped, 'negative score')}, kept in order but worth 0 in nDCG.")
    return np.maximum(scores, 0.0, out=scores)


def _by_rank(sizes: Items) -> Floats:
    return relevance_of_rank(places(sizes))
