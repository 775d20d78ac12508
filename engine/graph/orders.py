"""Reordered lists, and the penalties that order them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, grown
from offramp.engine.errors import InputError
from offramp.engine.graph.candidates import (
    candidates_of,
    even_blocks,
    scores_at,
    targets_at,
    upstream_places,
)
from offramp.engine.graph.changes import Changes
from offramp.engine.graph.lists import Entry
from offramp.engine.graph.order_rule import allowed, order_lists, places_of
from offramp.engine.graph.upstream import Upstream
from offramp.engine.policy.guard import Guard


class Orders(NamedTuple):
    """Some served lists. Row i of `targets` is that of `sources[i]`, padded with NO_ITEM."""

    sources: Items
    targets: Items


class OrderedLists(Upstream):
    """The part of a `Catalogue` that serves candidates in another order, under `Model.reorder`.

    Every order is allowed after every change. A new ranking is ordered at once by the penalties at
    hand, and so is a list that a change of harm bears on. New penalties alone change no list.
    """

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.ordering = True
        """If false, the penalties order nothing: a list keeps its order for as long as that is
        allowed, and then goes back to upstream's."""
        self.price: float | None = None
        """The price of relevance that gave the penalties, in harm for a whole list's nDCG."""
        self.usual_penalties = (0.0, 0.0)
        """The median penalty of the neutral items, and that of the harmful ones."""
        self._penalties: Floats = np.empty(0)
        self._penalised_harm: Floats = np.empty(0)  # The harm that each penalty stands for.
        self._reordered: Mask = np.zeros(len(self), bool)
        self._orders: Items = np.zeros((len(self), self._order_width), np.int32)

    # Penalties

    @property
    def penalties(self) -> Floats | None:
        """Each item's penalty, or None before the first plan."""
        return None if self.price is None else self._penalties[: len(self)]

    def set_penalties(self, penalties: ArrayLike, price: float, harm: Floats | None = None) -> None:
        """Replace all penalties. Items with NaN, or beyond the array, get the usual one.

        `harm` is what the items had when the penalties were found, if that was a while ago. The
        penalty of an item whose harm has changed since is adjusted as at any change of harm.
        """
        self._require_reorder()
        given, room = np.asarray(penalties, np.float64), len(self._labels)
        self._penalties = np.append(given, np.full(room - len(given), np.nan))
        self._penalised_harm = self._harm[:room].copy()
        self._penalised_harm[len(self) :] = self._unlabelled_harm
        if harm is not None:
            self._penalised_harm[: len(harm)] = harm
        known, harmful = ~np.isnan(self._penalties), self._penalised_harm > 0
        counted, self.price = known & ~self._deleted[:room], price
        of_neutral, of_harmful = (self._penalties[counted & side] for side in (~harmful, harmful))
        low = float(np.median(of_neutral)) if len(of_neutral) else 0.0
        high = float(np.median(of_harmful)) if len(of_harmful) else low + self._penalty_of_harm()
        self.usual_penalties = low, high
        self._penalties[~known] = np.where(harmful[~known], high, low)
        self._follow_harm(np.arange(len(self), dtype=np.int32))

    # Orders

    @property
    def reordered(self) -> Mask:
        """The items whose served list is not in upstream's order."""
        return self._reordered[: len(self)]

    def reordered_count(self) -> int:
        return int(np.count_nonzero(self._reordered))

    def order(self, item: int) -> list[int] | None:
        """The items that one list serves, or None if it is not reordered."""
        if not self._reordered[item]:
            return None
        return [target for target in self._orders[item].tolist() if target != NO_ITEM]

    def orders(self) -> Orders:
        """All reordered lists. Later changes leave the result alone."""
        sources = np.flatnonzero(self._reordered).astype(np.int32)
        targets = self._orders[sources].reshape(len(sources), self.model.slots)
        return Orders(sources, targets)

    def set_order(self, item: int, targets: Sequence[int] | None) -> None:
        """Serve these candidates in one list, or with None the upstream list. See `set_orders`."""
        sources, slots = np.array([item], np.int32), self.model.slots
        if targets is None:
            self.put_back(sources)
        else:
            padded = [*targets, *[NO_ITEM] * slots][:slots]
            self.set_orders(Orders(sources, np.array([padded], np.int32)))

    def set_orders(self, orders: Orders) -> None:
        """Serve these lists. One that is not allowed is ordered as a new ranking would be."""
        if len(orders.sources):
            self._require_reorder()
            self._tell(self._settle(orders, np.zeros(len(orders.sources), bool)))

    def restore_orders(self, orders: Orders) -> None:
        """Go back to the lists that `orders` returned earlier."""
        self.put_back(np.setdiff1d(np.flatnonzero(self._reordered), orders.sources))
        self.set_orders(orders)

    def reorder(self, sources: Items | None = None) -> None:
        """Order these lists, by default all, by the penalties at hand."""
        self._require_reorder()
        self._tell(self._mend(np.arange(len(self), dtype=np.int32) if sources is None else sources))

    def put_back(self, sources: Items | None = None) -> None:
        """Serve upstream's order in these lists. By default in all, and the penalties go too."""
        if sources is None:
            sources, self.price = np.flatnonzero(self._reordered).astype(np.int32), None
        changed = sources[self._reordered[sources]]
        self._reordered[changed] = False
        self._tell(changed)

    def protect(self, guard: Guard) -> None:
        super().protect(guard)
        if self._reordered.any():
            self.set_orders(self.orders())

    def _ordered_targets(self, sources: Items) -> Items:
        targets, rows = self.upstream_block(sources)[0], self._reordered[sources]
        if self.model.reorder:
            targets[rows] = self._orders[sources[rows]]
        return targets

    def _ordered_block(self, sources: Items) -> tuple[Items, Floats]:
        targets, scores = self._ordered_targets(sources), self.upstream_block(sources)[1]
        rows = np.flatnonzero(self._reordered[sources])
        for block in even_blocks(self, sources[rows]):
            lists = candidates_of(self, sources[rows[block]])
            scores[rows[block]] = scores_at(lists, places_of(lists, targets[rows[block]]))
        return targets, scores

    def _ordered_entries(self, item: int) -> list[Entry]:
        """One list. The entries that are new in it are paired in order with those that are gone."""
        order, slots = self.order(item) or [], self.model.slots
        ranking = zip(*(part.tolist() for part in self.rankings.get(item)), strict=True)
        scores = {target: score for target, score in ranking if not self._deleted[target]}
        upstream = list(scores)[:slots]
        gone = (target for target in upstream if target not in order)
        return [Entry(v, scores[v], None if v in upstream else next(gone)) for v in order]

    def _copy_orders_to(self, twin: Self) -> None:
        size, twin.ordering = len(self), self.ordering
        twin.price, twin.usual_penalties = self.price, self.usual_penalties
        twin._penalties = self._penalties[:size].copy()
        twin._penalised_harm = self._penalised_harm[:size].copy()
        twin._reordered, twin._orders = self._reordered[:size].copy(), self._orders[:size].copy()

    # Keeping the orders allowed

    def _follow(self, changes: Changes) -> None:
        if not self.model.reorder or (self.price is None and not self._reordered.any()):
            return
        if changes.labels:
            items = np.fromiter(changes.labels, np.int32, len(changes.labels))
            regraded = np.zeros(len(self) + 1, bool)  # The last entry serves NO_ITEM.
            regraded[self._follow_harm(items)] = True
            sources = np.union1d(items, self.referrers(changes.labels))
            served, upstream = self._ordered_targets(sources), self.upstream_block(sources)[0]
            anew = regraded[sources] | (regraded[served] | regraded[upstream]).any(axis=1)
            changed = self._settle(Orders(sources, served), anew).tolist()
        else:
            changed = []
        if changes.lists:
            self._mend(np.fromiter(changes.lists, np.int32, len(changes.lists)))
        changes.lists.update(changed)

    def _follow_harm(self, items: Items) -> Items:
        """Adjust the penalties of those items whose harm has changed, and return the items.

        The penalty moves by what the item's own harm adds. An item that turns harmful gets at least
        the usual penalty of one, and one that turns neutral at most that of a neutral one.
        """
        if self.price is None:
            return items[:0]
        items = np.asarray(items[self._harm[items] != self._penalised_harm[items]], np.int32)
        was, now, (low, high) = self._penalised_harm[items], self._harm[items], self.usual_penalties
        moved = np.maximum(self._penalties[items] + (now - was) * self._penalty_of_harm(), 0.0)
        moved = np.where(was == 0, np.maximum(moved, high), moved)
        self._penalties[items] = np.where(now == 0, np.minimum(moved, low), moved)
        self._penalised_harm[items] = now
        return items

    def _mend(self, sources: Items) -> Items:
        served = Orders(sources, self._ordered_targets(sources))
        return self._settle(served, np.ones(len(sources), bool))

    def _settle(self, wanted: Orders, anew: Mask) -> Items:
        """Store the wanted orders that are allowed, and return the lists that this changes.

        The penalties order all others, and those marked `anew`. Where they may not, an order that
        is not allowed gives way to upstream's.
        """
        model, changed = self.model, [wanted.sources[:0]]
        for block in even_blocks(self, wanted.sources):
            sources = wanted.sources[block]
            lists = candidates_of(self, sources)
            orders = places_of(lists, np.ascontiguousarray(wanted.targets[block], np.int32))
            refused = ~allowed(lists, orders, model.discounts, model.tau)
            upstream = upstream_places(lists, model.slots)
            orders[refused], orders[upstream == NO_ITEM] = upstream[refused], NO_ITEM
            if self.ordering and self.price is not None:
                rows = np.flatnonzero(refused | anew[block]).astype(np.int32)
                orders[rows] = order_lists(lists, rows, self._penalties, model.discounts, model.tau)
            targets, differs = targets_at(lists, orders), (orders != upstream).any(axis=1)
            moved = differs & (targets != self._orders[sources]).any(axis=1)
            changed.append(sources[moved | (differs != self._reordered[sources])])
            self._orders[sources], self._reordered[sources] = targets, differs
        return np.concatenate(changed)

    def _tell(self, changed: Items) -> None:
        """Tell every journal of new orders. Going through `_announce` would order them again."""
        for journal in self._journals:
            journal.lists.update(changed.tolist())

    def _penalty_of_harm(self) -> float:
        """What a harm of 1 adds to an item's own penalty."""
        assert self.price is not None
        return (1 - 1 / self.model.visit_length) / self.price

    @property
    def _order_width(self) -> int:
        return self.model.slots if self.model.reorder else 0

    def _require_reorder(self) -> None:
        if not self.model.reorder:
            raise InputError("The model allows only swaps. Set reorder to serve other orders.")

    def _grow(self, size: int) -> None:
        super()._grow(size)
        room = len(self._labels)
        self._reordered, self._orders = grown(self._reordered, room), grown(self._orders, room)
        if self.price is not None:
            usual = self.usual_penalties[bool(self._unlabelled_harm)]
            self._penalties = grown(self._penalties, room, usual)
            self._penalised_harm = grown(self._penalised_harm, room, self._unlabelled_harm)
