"""What a reordering plan over blocks does to lists, to items' views, and to viewers with a lean."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from offramp.connector.spark.blocks import Block, BlockGraph
from offramp.connector.spark.census import Census
from offramp.connector.spark.reordering.draft import SparkDraft
from offramp.connector.spark.rounds import BlockMessage, Task, report
from offramp.connector.spark.scoring.exposure import BlockViews, SolvedVisits, measure_exposure
from offramp.connector.spark.scoring.segregation import BlockSegregation, Walks
from offramp.engine.arrays import Floats, largest
from offramp.engine.planners.effects import NAMED_ITEMS, STRONG_LEAN, ChangedLists, view_shifts
from offramp.engine.planners.exposure.pricing import HIGHEST
from offramp.engine.results import AtLean, ListChange, Reordering, ViewChange, ViewShifts

SHOWN_LISTS = 100
"""The driver gets the most viewed of the changed lists."""

_Effects = tuple[int, list[tuple[float, ListChange]], ViewShifts]


@dataclass
class _ViewsBefore:
    of_items: Floats


def effects_of(draft: SparkDraft, upstream: SolvedVisits) -> tuple[Reordering, ViewShifts]:
    work = partial(_effects, starts=upstream.starts)
    found = upstream.views.then(_as_before).then(work, draft.visits.views, draft.graph.blocks)
    count, lists, views = found.reports(_joined)
    price = draft.state().price
    return Reordering(
        price=price if price < HIGHEST else None,
        changed_lists=count,
        lists=[change for _, change in lists],
        penalties=np.empty(0),
    ), views


def lean_figures(upstream: BlockGraph, planned: BlockGraph, census: Census) -> AtLean:
    """Both graphs must have all items."""
    after = _leaning(planned)
    found = AtLean(lean=STRONG_LEAN, max_segregation=BlockSegregation.of(Walks.of(after)).max)
    if not census.exposure_is_known:
        return found
    was, now = (measure_exposure(graph, census, None) for graph in (_leaning(upstream), after))
    return replace(
        found,
        exposure=now.exposure,
        relevance_lost=now.relevance_lost,
        exposure_before=was.exposure,
    )


def _leaning(graph: BlockGraph) -> BlockGraph:
    model = replace(graph.model, lean=STRONG_LEAN)
    return replace(graph, blocks=graph.blocks.then(_with_lean).cached(), model=model)


def _with_lean(task: Task) -> Iterator[BlockMessage]:
    block = task.get(Block)
    yield task.keep(replace(block, model=replace(block.model, lean=STRONG_LEAN)))


def _as_before(task: Task) -> Iterator[BlockMessage]:
    yield task.keep(_ViewsBefore(task.get(BlockViews).of_items))


def _effects(task: Task, starts: float) -> Iterator[BlockMessage]:
    block = task.get(Block)
    catalogue, ghosts = block.catalogue(), (0, len(block.ids) - len(block))
    before = np.pad(task.get(_ViewsBefore).of_items / starts, ghosts)
    after = np.pad(task.get(BlockViews).of_items / starts, ghosts)
    changed = catalogue.changed_lists()
    shown = changed[largest(after[changed], SHOWN_LISTS)]
    lists = list(zip(after[shown].tolist(), ChangedLists(catalogue, shown), strict=True))
    shifts = view_shifts(catalogue, before, after, np.pad(block.in_graph, ghosts))
    yield report((len(changed), lists, shifts))


def _joined(parts: list[_Effects]) -> _Effects:
    counts, lists, shifts = zip(*parts, strict=True)

    def most(name: str) -> list[ViewChange]:
        changes = (change for part in shifts for change in getattr(part, name))
        return sorted(changes, key=lambda c: -abs(c.after - c.before))[:NAMED_ITEMS]

    views = ViewShifts(
        gainers=most("gainers"),
        losers=most("losers"),
        neutral_losers=most("neutral_losers"),
        neutral_items=sum(part.neutral_items for part in shifts),
        neutral_losing_half=sum(part.neutral_losing_half for part in shifts),
        neutral_losing_fifth=sum(part.neutral_losing_fifth for part in shifts),
    )
    most_viewed = sorted((pair for part in lists for pair in part), key=lambda pair: -pair[0])
    return sum(counts), most_viewed[:SHOWN_LISTS], views
