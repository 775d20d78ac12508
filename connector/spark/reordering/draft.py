"""The engine's draft of orders, with each block's lists and penalties held by Spark."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from offramp.connector.spark.blocks import Block, BlockGraph
from offramp.connector.spark.census import Census
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.connector.spark.scoring.exposure import (
    BlockViews,
    SolvedVisits,
    follow_visits,
    solve_visit,
)
from offramp.connector.spark.scoring.segregation import chains_of
from offramp.connector.spark.scoring.solver import Solution, System
from offramp.engine.arrays import Floats
from offramp.engine.planners.exposure.draft import FIRST_TOLL, Draft, view_limit
from offramp.engine.planners.exposure.order_draft import (
    LOWEST_PRICE,
    PATH_STEPS,
    changeable,
    price_between,
)
from offramp.engine.planners.exposure.pricing import HIGHEST
from offramp.engine.scoring.exposure import TOLERANCE

log = logging.getLogger("offramp.api")

_ROUGH = 1e-2
"""The residual of a solve for the penalties. Each round starts from the last, and so refines it."""


@dataclass
class _ByItem:
    of_items: Floats
    """For a block's own items. A task finds each kind by its class."""


class BlockPenalties(_ByItem):
    """Those that order the lists: for exposure and for Z together."""


class BlockTolls(_ByItem):
    pass


class _ForExposure(_ByItem):
    pass


class _Dearer(_ByItem):
    pass


class _CrowdTolls(_ByItem):
    pass


class _Values(_ByItem):
    """v: the priced cost of a visit from each item."""


class BlockPrice(NamedTuple):
    price: float
    penalties: Messages | None


class SparkDraft(Draft[BlockPrice]):
    """A round of policy iteration is one solve over all blocks, and a sort within each."""

    lowest_price = LOWEST_PRICE

    def __init__(self, whole: BlockGraph, census: Census) -> None:
        self.model, self.graph, self.census = whole.model, whole, census
        self.trap_tolls: Messages | None = None
        self._upstream, self._priced = whole, self.idle_state()
        self._chains: Messages | None = None
        self._values: Messages | None = None
        self._crowd_tolls: Messages | None = None
        self.penalties = whole.blocks.then(_share_penalties)
        self._size = sum(whole.blocks.then(_count_lists).reports())
        self.visits: SolvedVisits = follow_visits(whole, self._chain(), census)
        views, items = self.visits.length * self.visits.starts, census.counts["in the graph"]
        most = self.visits.figures.largest_view_share * views
        self._most_views = view_limit(most, views / max(items, 1))

    @property
    def size(self) -> int:
        return int(self._size)

    @property
    def exposure(self) -> float:
        return self.visits.figures.exposure

    @property
    def relevance_lost(self) -> float:
        return self.visits.figures.relevance_lost

    def follow(self, tolerance: float = TOLERANCE) -> None:
        self.visits = follow_visits(
            self.graph, self._chain(), self.census, tolerance=tolerance, earlier=self.visits
        )
        log.info(
            "Exposure %.4g for %.3f %% of relevance.", self.exposure, 100 * self.relevance_lost
        )

    def improve(self, price: float) -> int:
        blocks, chains = self.graph.blocks, self._chain()
        system = chains.then(partial(_costs, price=price), blocks, self._crowd_tolls, self._values)
        solution = solve_visit(self.graph, chains, system, _ROUGH, transposed=False)
        self._values = solution.then(_keep_values, chains, blocks)
        sums, counts = np.sum(self._values.reports(), axis=0)
        work = partial(_price, price=price, onward=sums / np.maximum(counts, 1))
        self._priced = BlockPrice(price, self._values.then(work, blocks))
        return self.sort()

    def state(self) -> BlockPrice:
        return self._priced

    def idle_state(self) -> BlockPrice:
        return BlockPrice(HIGHEST, None)

    def adopt(self, state: BlockPrice) -> None:
        self._priced = state
        self.sort()

    def path(self, dear: BlockPrice, cheap: BlockPrice) -> tuple[int, Callable[[int], BlockPrice]]:
        dearer = self._upstream.blocks.then(_as_dearer, dear.penalties)

        def after(steps: int) -> BlockPrice:
            share = steps / PATH_STEPS
            mixed = dearer.then(partial(_mix, share=share), cheap.penalties)
            return BlockPrice(price_between(dear.price, cheap.price, share), mixed)

        return PATH_STEPS, after

    def sort(self) -> int:
        """Order the lists by the penalties. Returns how many changed."""
        earlier, upstream = self.graph.blocks, self._upstream.blocks
        self.penalties = upstream.then(_share_penalties, self._priced.penalties, self.trap_tolls)
        blocks = self.penalties.then(_sort, earlier).cached()
        changed = sum(blocks.reports())
        for spent in (self._chains, None if earlier is upstream else earlier):
            if spent:
                spent.release()
        self.graph, self._chains = replace(self.graph, blocks=blocks), None
        return int(changed)

    def deter_crowds(self, attempt: int) -> bool:
        work = partial(_deter, most=self._most_views, toll=FIRST_TOLL * 2**attempt)
        self._crowd_tolls = self.visits.views.then(work, self._crowd_tolls)
        return any(self._crowd_tolls.reports())

    def most_crowded(self) -> str | None:
        views, name = max(self.visits.views.then(_most_viewed, self.graph.blocks).reports())
        return str(name) if views > self._most_views else None

    def _chain(self) -> Messages:
        self._chains = self._chains or chains_of(self.graph, None, None)
        return self._chains


def numbers(task: Task, kind: type[_ByItem], size: int) -> Floats:
    """The numbers of this kind that the block kept, or zeros."""
    found = task.find(kind)
    return np.zeros(size) if found is None else found.of_items


def _count_lists(task: Task) -> Iterator[BlockMessage]:
    yield report(len(changeable(task.get(Block).catalogue())))


def _costs(task: Task, price: float) -> Iterator[BlockMessage]:
    block, chain, earlier = task.get(Block), task.get(Chain), task.find(_Values)
    catalogue = block.catalogue()
    costs = block.harm[: len(block)] + numbers(task, _CrowdTolls, len(block))
    changed = catalogue.changed_lists()
    costs[changed] += price * (1 - catalogue.ndcg_block(changed))
    guess = chain.by_state(earlier.of_items) if earlier else None
    yield task.keep(System(chain.by_state(costs), guess))


def _keep_values(task: Task) -> Iterator[BlockMessage]:
    """Also reports what the lists of the neutral and of the harmful items lead to."""
    block = task.get(Block)
    values = task.get(Chain).by_item(np.maximum(task.get(Solution).x, 0))[: len(block), 0]
    harm, listed = block.harm[: len(block)], block.lengths > 0
    sides = (harm[listed] > 0).astype(np.int64)
    yield task.keep(_Values(values))
    yield report([np.bincount(sides, weights, 2) for weights in ((values - harm)[listed], None)])


def _price(task: Task, price: float, onward: Floats) -> Iterator[BlockMessage]:
    """An item with no list leads on like the average one of its kind, as in the engine."""
    block = task.get(Block)
    usual = np.where(block.harm[: len(block)] > 0, onward[1], onward[0])
    values = task.get(_Values).of_items + usual * (block.lengths == 0)
    yield task.keep(_ForExposure((1 - 1 / block.model.visit_length) / price * values))


def _as_dearer(task: Task) -> Iterator[BlockMessage]:
    yield task.keep(_Dearer(numbers(task, _ForExposure, len(task.get(Block)))))


def _mix(task: Task, share: float) -> Iterator[BlockMessage]:
    dear = task.get(_Dearer).of_items
    cheap = numbers(task, _ForExposure, len(dear))
    yield task.keep(_ForExposure((1 - share) * dear + share * cheap))


def _share_penalties(task: Task) -> Iterator[BlockMessage]:
    block = task.get(Block)
    penalties = numbers(task, _ForExposure, len(block)) + numbers(task, BlockTolls, len(block))
    yield task.keep(BlockPenalties(penalties))
    yield from block.halo.to_ghosts(penalties)


def _sort(task: Task) -> Iterator[BlockMessage]:
    block = task.get(Block)
    penalties = np.append(task.get(BlockPenalties).of_items, np.zeros(len(block.ids) - len(block)))
    block.halo.fill_ghosts(penalties, task)
    catalogue = block.catalogue()
    journal = catalogue.watch()
    catalogue.set_penalties(penalties, HIGHEST)
    catalogue.reorder(changeable(catalogue))
    block.orders = catalogue.orders()
    yield task.keep(block)
    yield report(len(journal.lists))


def _deter(task: Task, most: float, toll: float) -> Iterator[BlockMessage]:
    crowded = task.get(BlockViews).of_items > most
    yield task.keep(_CrowdTolls(numbers(task, _CrowdTolls, len(crowded)) + toll * crowded))
    yield report(crowded.any())


def _most_viewed(task: Task) -> Iterator[BlockMessage]:
    if len(views := task.get(BlockViews).of_items):
        yield report((float(views.max()), task.get(Block).ids[int(views.argmax())]))
