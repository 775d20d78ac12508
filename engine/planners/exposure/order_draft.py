"""Orders as the moves of a draft: every list is sorted by one penalty for each item."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask
from offramp.engine.graph.candidates import (
    candidates_of,
    even_blocks,
    order_by_entry,
    scores_at,
    targets_at,
    upstream_places,
)
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.order_rule import Candidates, order_lists, places_of
from offramp.engine.graph.orders import Orders
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.threads import in_parallel
from offramp.engine.planners.exposure.local_draft import LocalDraft
from offramp.engine.planners.exposure.pricing import HIGHEST
from offramp.engine.policy.model import Model
from offramp.engine.scoring.exposure import Exposure

PATH_STEPS = 64
LOWEST_PRICE = 0.1
"""Below it τ binds everywhere, and the bisection that keeps τ loses precision."""


class Priced(NamedTuple):
    price: float
    penalties: Floats
    """What exposure asks for, without the tolls that guard Z."""


class Saved(NamedTuple):
    priced: Priced
    trap_tolls: Floats
    pinned: Orders


class ListBlock(NamedTuple):
    """Some lists, with the places that each serves now."""

    sources: Items
    lists: Candidates
    orders: Items


class OrderDraft(LocalDraft[Priced]):
    """A new order for every list, which reaches the catalogue through `commit`.

    With v the priced cost of a visit from an item, its penalty is (1 − α) · v / price.
    """

    lowest_price = LOWEST_PRICE

    def __init__(self, catalogue: Catalogue) -> None:
        super().__init__(Exposure(catalogue))
        self.rows = changeable(catalogue)
        self.blocks = list(list_blocks(catalogue, self.rows))
        self.priced = self.idle_state()
        self.trap_tolls = np.zeros(len(catalogue))
        """Added to the penalties, to lead viewers out of traps."""
        self.pinned: Mask = np.zeros(len(catalogue), bool)
        """The lists that keep the catalogue's order, whatever the penalties say."""
        self._stay = 1 - 1 / catalogue.model.visit_length
        self._uncommitted: Mask = np.zeros(len(catalogue), bool)

    @property
    def penalties(self) -> Floats:
        return self.priced.penalties + self.trap_tolls

    @property
    def count(self) -> int:
        """How many lists differ from upstream's."""
        slots = self.catalogue.model.slots
        same = (block.orders == upstream_places(block.lists, slots) for block in self.blocks)
        return sum(int(np.count_nonzero(~rows.all(axis=1))) for rows in same)

    def improve(self, price: float) -> int:
        values = self._with_listless(self.priced_values(price))
        self.priced = Priced(price, self._stay / price * np.maximum(values, 0))
        return self.sort()

    def state(self) -> Priced:
        return self.priced

    def idle_state(self) -> Priced:
        return Priced(HIGHEST, np.zeros(len(self.harm)))

    def adopt(self, state: Priced) -> None:
        self.priced = state
        self.sort()

    def path(self, dear: Priced, cheap: Priced) -> tuple[int, Callable[[int], Priced]]:
        """The penalties move, not single lists, so the rule for one list still gives them all."""

        def after(steps: int) -> Priced:
            share = steps / PATH_STEPS
            price = price_between(dear.price, cheap.price, share)
            return Priced(price, (1 - share) * dear.penalties + share * cheap.penalties)

        return PATH_STEPS, after

    def sort(self) -> int:
        """Order the lists by the penalties. Returns how many changed."""
        penalties, model = self.penalties, self.catalogue.model

        def sort_block(block: ListBlock) -> int:
            rows = np.flatnonzero(~self.pinned[block.sources]).astype(np.int32)
            orders = order_lists(block.lists, rows, penalties, model.discounts, model.tau)
            return self._serve(block, rows, orders)

        return sum(in_parallel(sort_block, self.blocks, self.walk.weights.size))

    def pin(self, sources: Items) -> None:
        """Take over the orders that the catalogue has for these lists, and keep them."""
        self.pinned[sources] = True
        for block in self.blocks if len(sources) else ():
            rows = np.flatnonzero(self.pinned[block.sources]).astype(np.int32)
            served = self.catalogue.served_targets(block.sources)
            self._serve(block, rows, places_of(block.lists, served)[rows])

    def save(self) -> Saved:
        """All that decides the lists, which must be committed."""
        pinned = np.flatnonzero(self.pinned).astype(np.int32)
        orders = Orders(pinned, self.catalogue.served_targets(pinned))
        return Saved(self.priced, self.trap_tolls, orders)

    def load(self, saved: Saved) -> None:
        """Return to what `save` gave, and commit it."""
        self.catalogue.set_orders(saved.pinned)
        self.pinned[:], self.trap_tolls = False, saved.trap_tolls
        self.pin(saved.pinned.sources)
        self.adopt(saved.priced)
        self.commit()
        self.follow()

    def drop_trap_tolls(self) -> None:
        """Forget what guarded Z. The lists follow at the next sort."""
        self.pinned[:], self.trap_tolls = False, np.zeros(len(self.harm))

    def commit(self) -> None:
        """Give the catalogue these lists and their penalties."""
        self.catalogue.set_penalties(self.penalties, self.priced.price)
        for sources, lists, orders in self.blocks:
            if (rows := self._uncommitted[sources]).any():
                self.catalogue.set_orders(Orders(sources[rows], targets_at(lists, orders)[rows]))
        self._uncommitted[:] = False

    def _serve(self, block: ListBlock, rows: Items, orders: Items) -> int:
        model, walk = self.catalogue.model, self.walk
        out = walk.columns, walk.weights, self.losses, self._uncommitted
        return _write_rows(block, rows, orders, model.chances, model.discounts, self._stay, *out)

    def _with_listless(self, values: Floats) -> Floats:
        """Let an item with no list lead on like the average one of its kind.

        A visit ends there only in the model, so the item must not be preferred for that.
        """
        catalogue, values = self.catalogue, values.copy()
        listed = catalogue.rankings.length[: len(values)] > 0
        for side in (self.harm > 0, self.harm == 0) if not listed.all() else ():
            if (side & listed).any():
                values[side & ~listed] += (values - self.harm)[side & listed].mean()
        return values


class DemotionDraft(OrderDraft):
    """The baseline: lists are sorted by score − δ · harm, whatever a click leads to.

    δ is the same in all lists. In a list of the usual relevance it equals the penalty's effect.
    """

    lowest_price = 0.01

    def __init__(self, catalogue: Catalogue) -> None:
        super().__init__(catalogue)
        self._means = [_mean_scores(block.lists, catalogue.model) for block in self.blocks]
        self._usual = float(np.median(np.concatenate(self._means))) if self.blocks else 1.0

    def improve(self, price: float) -> int:
        self.adopt(Priced(price, (self._stay or 1.0) / price * self.harm))
        return 0  # Another round would find the same penalties.

    def sort(self) -> int:
        demotions, changed = self._usual * self.penalties, 0
        for block, means in zip(self.blocks, self._means, strict=True):
            lists = block.lists._replace(appeal=np.empty(0))
            penalties = demotions[lists.targets] / np.repeat(means, np.diff(lists.starts))
            orders = order_by_entry(lists, penalties, self.catalogue.model)
            changed += self._serve(block, np.arange(len(orders), dtype=np.int32), orders)
        return changed


def price_between(dear: float, cheap: float, share: float) -> float:
    """The price that goes with a mix of two sets of penalties."""
    return 1 / ((1 - share) / dear + share / cheap) if share else dear


def _mean_scores(lists: Candidates, model: Model) -> Floats:
    """The m of each list, by which the rule multiplies a penalty."""
    places = upstream_places(lists, model.slots)
    ideal = (scores_at(lists, places) * model.discounts).sum(axis=1)
    weights = ((places != NO_ITEM) * model.discounts).sum(axis=1)
    return np.asarray(np.divide(ideal, weights, out=np.ones(len(ideal)), where=ideal > 0))


def list_blocks(catalogue: Catalogue, sources: Items) -> Iterator[ListBlock]:
    for block in even_blocks(catalogue, sources):
        lists = candidates_of(catalogue, some := sources[block])
        yield ListBlock(some, lists, places_of(lists, catalogue.served_targets(some)))


def changeable(catalogue: Catalogue) -> Items:
    """The items whose list has a choice, and may be changed."""
    found = catalogue.rankings.length[: len(catalogue)] > 1
    if catalogue.model.rewire_from == "harmful":
        found &= catalogue.harm > 0
    return np.flatnonzero(found).astype(np.int32)


@kernel(twin=True)
def _write_rows(
    block: ListBlock,
    rows: Items,
    orders: Items,
    chances: Floats,
    discounts: Floats,
    stay: float,
    columns: Items,
    weights: Floats,
    losses: Floats,
    changed: Mask,
) -> int:
    """Where an order is new, write its transitions and its loss. Returns how many were new."""
    lists, count = block.lists, 0
    for at in range(len(rows)):
        row, differs, length = rows[at], False, 0
        for slot in range(orders.shape[1]):
            differs |= block.orders[row, slot] != orders[at, slot]
            length += orders[at, slot] != NO_ITEM
        if not differs:
            continue
        item, first = block.sources[row], lists.starts[row]
        clicks = dcg = ideal = 0.0
        for slot in range(length):
            block.orders[row, slot], entry = orders[at, slot], first + orders[at, slot]
            appeal = lists.appeal[entry] if len(lists.appeal) else 1.0
            columns[item, slot] = lists.targets[entry]
            weights[item, slot] = chances[length, slot] * appeal
            clicks += weights[item, slot]
            dcg += discounts[slot] * lists.scores[entry]
            ideal += discounts[slot] * lists.scores[first + slot]
        for slot in range(length):
            weights[item, slot] *= stay / clicks
        losses[item], changed[item] = 1 - dcg / ideal if ideal > 0 else 0.0, True
        count += 1
    return count
