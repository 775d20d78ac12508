"""From edges in any order, with or without ranks and scores, to each item's ranking."""

import numpy as np

from offramp.connector.events.types import MAX_SCORE
from offramp.connector.files.formats.table import Table
from offramp.connector.files.read.edges import EdgeTable
from offramp.connector.files.read.grouping import Block, group_by_source
from offramp.connector.files.read.sorting import sort_rankings
from offramp.engine.graph.model import relevance_of_rank
from offramp.engine.graph.rankings import Rankings
from offramp.engine.wording import counted


def rankings_of(edges: EdgeTable, size: int, table: Table) -> Rankings:
    """Order by rank, then by falling score, then as the rows came."""
    _check(edges, table)
    groups = group_by_source(edges, size)
    sort_rankings(edges, groups, table)
    scores = np.full(len(edges.targets), np.nan) if edges.scores is None else edges.scores

    def finish(block: Block) -> tuple[int, ...]:
        values = block.get(scores)
        loops = np.count_nonzero(block.get(edges.targets) == block.sources[:, None])
        trend = np.sign(values[:, -1] - values[:, 0])
        unusable = clipped = 0
        if not values.min() >= 0:
            best, negative = values.max(axis=1), values < 0
            by_rank = np.isnan(best) | ((best <= 0) & negative.any(axis=1))
            unusable, clipped = int(by_rank.sum()), int(negative[~by_rank].sum())
            ranked = relevance_of_rank(np.arange(1, block.length + 1))
            block.put(scores, np.where(by_rank[:, None], ranked, np.maximum(values, 0)))
        return int(loops), int((trend > 0).sum()), int((trend < 0).sum()), unusable, clipped

    loops, rising, falling, unusable, clipped = np.sum([(0,) * 5, *groups.map(finish)], 0).tolist()
    if loops:
        table.note(f"{counted(loops, 'ranking')} with a link to the item itself, which is kept.")
    if rising > 2 * falling:
        table.note(
            "scores mostly rise with the rank, but a higher score must mean more relevant. "
            "If they are distances, pass --score-column none."
        )
    if unusable and edges.scores is not None:
        table.note(
            f"{counted(unusable, 'ranking')} with a missing score or none above 0; "
            "there, relevance is taken as 1 / log2(1 + rank)."
        )
    if clipped:
        table.note(f"{counted(clipped, 'negative score')}, kept in order but worth 0 in nDCG.")
    return Rankings.scattered(groups.starts, groups.lengths, edges.targets, scores)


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
