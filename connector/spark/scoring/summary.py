"""The scores of all blocks in a few figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from offramp.connector.spark.blocks import Block, received_rows, send_rows
from offramp.connector.spark.census import Census
from offramp.connector.spark.rounds import BlockMessage, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.connector.spark.scoring.segregation import BlockSegregation, Values, Walks
from offramp.connector.spark.scoring.traps import NO_TRAP, Traps
from offramp.engine.arrays import Items
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.guard import Guard
from offramp.engine.results import Score, Trap
from offramp.engine.scoring.obstacles import NAMED_MEMBERS, obstacle
from offramp.engine.scoring.summary import NAMED_TRAPS
from offramp.engine.scoring.transitions import TransitionMatrix

_SIZES = pl.Schema({"trap": int, "size": int})
_LEADS_BACK = (
    "every spare leads into a closed trap; rank a neutral item that recommends neutral ones"
)


def summarise(segregation: BlockSegregation, census: Census, top: int) -> Score:
    walks, harmful = segregation.walks, census.counts["harmful"]
    figures = segregation.values.then(partial(_figures, top=top), walks.graph.blocks)
    total, infinite, worst = figures.reports(partial(_join_figures, top=top))
    count, in_traps, traps = _describe_traps(walks)
    measured = walks.graph.model.clicks == "measured"
    return Score(
        max_segregation=segregation.max,
        mean_segregation=total / harmful if harmful else 0.0,
        harmful_items=harmful,
        unlabelled_items=census.counts["unlabelled"],
        closed_traps=count,
        error_bound=segregation.error_bound,
        worst=worst,
        traps=traps,
        escape=walks.escape,
        max_outside_traps=segregation.max_outside_traps,
        items_in_traps=in_traps,
        items_reaching_traps=infinite - in_traps,
        unmeasured_lists=census.counts["unmeasured lists"] if measured else None,
    )


def _worst(scores: pl.DataFrame, top: int) -> pl.DataFrame:
    return scores.sort("segregation", "id", descending=[True, False]).head(top).rechunk()


def _figures(task: Task, top: int) -> Iterator[BlockMessage]:
    scores = task.get(Values).of_harmful(task.get(Block))
    z = scores["segregation"]
    yield report((z.sum(), z.is_infinite().sum(), _worst(scores, top)))


def _join_figures(
    reports: list[tuple[float, int, pl.DataFrame]], top: int
) -> tuple[float, int, list[tuple[str, float]]]:
    totals, infinite, worst = zip(*reports, strict=True)
    return sum(totals), sum(infinite), _worst(pl.concat(worst), top).rows()


def _describe_traps(walks: Walks) -> tuple[int, int, list[Trap]]:
    """How many closed traps there are, how many harmful items they hold, and the largest."""
    if not walks.traps:
        return 0, 0, []
    held = walks.graph.blocks, walks.chains
    members = walks.traps.then(_count_members, *held)
    in_traps = sum(members.reports())
    counts, sizes = zip(*members.then(_add_up).reports(), strict=True)
    largest = _largest(pl.concat(sizes))
    work = partial(_describe, numbers=largest["trap"].to_list(), rewirings=walks.rewirings)
    parts = [part for parts in walks.traps.then(work, *held).reports() for part in parts]
    traps = []
    for number, size in largest.rows():
        names, obstacles = zip(*(part[1:] for part in parts if part[0] == number), strict=True)
        first = sorted(name for some in names for name in some)[:NAMED_MEMBERS]
        traps.append(Trap(size=size, items=first, missing=max(obstacles, key=_nearness)))
    return sum(counts), in_traps, traps


def _largest(sizes: pl.DataFrame) -> pl.DataFrame:
    return sizes.sort("size", "trap", descending=[True, False]).head(NAMED_TRAPS)


def _nearness(missing: str | None) -> tuple[bool, bool, bool, str]:
    """Of the obstacles that a trap's blocks name, the one that comes nearest to a way out."""
    text = missing or ""
    return missing is None, "τ" in text, missing == _LEADS_BACK, text


def _members(task: Task) -> pl.DataFrame:
    traps = task.get(Chain).by_item(task.get(Traps).trap, NO_TRAP)
    items, runs = np.nonzero(traps != NO_TRAP)
    return pl.DataFrame({"trap": traps[items, runs], "item": items}).unique(maintain_order=True)


def _count_members(task: Task) -> Iterator[BlockMessage]:
    """A trap's number starts with that of one of its blocks, which adds up its size."""
    members = _members(task)
    sizes = members.group_by("trap").len("size").cast(_SIZES)
    yield from send_rows("sizes", sizes, sizes["trap"].to_numpy() >> 32)
    yield report(int(np.count_nonzero(task.get(Block).harm[members["item"].unique()])))


def _add_up(task: Task) -> Iterator[BlockMessage]:
    sizes = received_rows(task, "sizes", _SIZES).group_by("trap").sum()
    yield report((len(sizes), _largest(sizes)))


def _describe(
    task: Task, numbers: list[int], rewirings: pl.DataFrame | None
) -> Iterator[BlockMessage]:
    members = _members(task).filter(pl.col("trap").is_in(numbers))
    if members.is_empty():
        return
    block = task.get(Block)
    stuck = np.asarray(task.get(Chain).by_item(task.get(Traps).stuck)[:, 1:2].any(axis=1))
    plain, wary = block.catalogue(rewirings), block.catalogue(rewirings)
    wary.protect(Guard(spares=frozenset(block.ids.filter(stuck))))
    matrices = [_one_click(catalogue) for catalogue in (plain, wary)]
    parts = []
    for (number,), rows in members.group_by("trap", maintain_order=True):
        items: Items = rows["item"].to_numpy().astype(np.int32)
        missing, without_stuck = (obstacle(matrix, items) for matrix in matrices)
        names = block.ids.gather(items[:NAMED_MEMBERS]).to_list()
        parts.append((number, names, missing or (without_stuck and _LEADS_BACK)))
    yield report(parts)


def _one_click(catalogue: Catalogue) -> TransitionMatrix:
    """At an escape of 1, an obstacle depends on the members' own lists alone."""
    return TransitionMatrix(catalogue, escape=1)
