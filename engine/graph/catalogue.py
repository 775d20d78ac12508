"""The rewirings that are laid over the upstream lists, and the rules that keep them allowed."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Self
from weakref import WeakSet

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, among, blocks
from offramp.engine.errors import InputError
from offramp.engine.graph.changes import Changes
from offramp.engine.graph.lists import Choices, Entry, Rewiring, Swaps
from offramp.engine.graph.orders import OrderedLists
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model


class Catalogue(OrderedLists):
    """A recommendation graph whose served lists are allowed after every change.

    They differ from upstream's by swaps, or under `Model.reorder` by their order.

    >>> catalogue = Catalogue(Model(slots=1))
    >>> a, b, c = (catalogue.item(name) for name in "abc")
    >>> catalogue.set_label(a, 1); catalogue.set_label(b, 1)
    >>> catalogue.set_ranking(a, [b, c], [1.0, 0.95])
    0
    >>> catalogue.ids[catalogue.rewire(a, b).added]
    'c'
    """

    @cached_property
    def _swaps(self) -> dict[int, dict[int, int]]:
        return {}

    def protect(self, guard: Guard) -> None:
        """Replace the guard, undoing the rewirings it forbids."""
        super().protect(guard)
        self._batched.lists.update(self._swaps)
        self._announce()

    def swaps(self, item: int) -> Swaps:
        """The rewirings of one list, as a mapping from the removed item to the added one."""
        return self._swaps.get(item, {})

    def all_swaps(self) -> dict[int, Swaps]:
        """The rewirings of every list that has some. Later changes leave the result alone."""
        return dict(self._swaps)

    def served(self, item: int) -> list[Entry]:
        """The list that viewers get: the upstream list with its rewirings, or its new order."""
        if self._reordered[item]:
            return self._ordered_entries(item)
        return self.choices(item).served(self.swaps(item))

    def ndcg(self, item: int) -> float:
        """The relevance of the served list, as a share of that of the upstream list."""
        if self._reordered[item]:
            return float(self.ndcg_block(np.array([item], np.int32))[0])
        return self.choices(item).ndcg(self.swaps(item))

    def ndcg_block(self, sources: Items) -> Floats:
        """The `ndcg` of many lists."""
        ndcg = np.ones(len(sources))
        for block in blocks(len(sources)):
            lists = self.served_block(sources[block]), self.upstream_block(sources[block])
            kept, ideal = (np.einsum("ij,j->i", s, self.model.discounts) for _, s in lists)
            np.divide(kept, ideal, out=ndcg[block], where=ideal > 0)
        return ndcg

    def is_changed(self, item: int) -> bool:
        """Whether the served list differs from the upstream list."""
        return item in self._swaps or bool(self._reordered[item])

    def changed_lists(self) -> Items:
        """The items whose served list differs from the upstream list, in order."""
        swapped = np.fromiter(self._swaps, np.int32, len(self._swaps))
        return np.union1d(swapped, np.flatnonzero(self._reordered).astype(np.int32))

    def served_block(self, sources: Items) -> tuple[Items, Floats]:
        """As `upstream_block`, but of the served lists."""
        targets, scores = self._ordered_block(sources)
        for row in among(sources, self._swaps):
            for slot, entry in enumerate(self.served(int(sources[row]))):
                targets[row, slot], scores[row, slot] = entry.target, entry.score
        return targets, scores

    def served_targets(self, sources: Items, made: Mapping[int, Swaps] | None = None) -> Items:
        """The targets of `served_block` alone; or given `made`, those under other rewirings."""
        if made is None and self.model.reorder:
            return self._ordered_targets(sources)
        made, (targets, _) = self._swaps if made is None else made, self.upstream_block(sources)
        if rewired := among(sources, made):
            lists = zip(rewired, sources[rewired].tolist(), strict=True)
            swaps = [(row, *swap) for row, u in lists for swap in made[u].items()]
            rows, removed, added = np.array(swaps, np.int32).reshape(-1, 3).T
            targets[rows, (targets[rows] == removed[:, None]).argmax(axis=1)] = added
        return targets

    def copy(self) -> Self:
        """The same items, rankings and served lists, which no later change to either affects."""
        twin = self.upstream_copy()
        twin._swaps.update(self._swaps)
        self._copy_orders_to(twin)
        return twin

    def seen_under(self, model: Model) -> Self:
        """The same served lists, for viewers who click by another model. Only to be read.

        It shares all arrays, so it is good until the next change of this catalogue.
        """
        view = copy.copy(self)
        view.model, view._journals = model, WeakSet()
        return view

    def rewirable(self, sources: Items, targets: Items) -> Mask:
        """Which entries of a block the labels and the guard allow to be rewired, τ aside."""
        allowed: Mask = (targets != NO_ITEM) & (self._harm[targets] > 0)
        if self.model.rewire_from == "harmful":
            allowed &= (self._harm[sources] > 0)[:, None]
        return allowed & ~self.fixed_block(sources, targets)

    def rewiring_count(self) -> int:
        return sum(map(len, self._swaps.values()))

    def rewirings(self) -> list[Rewiring]:
        return [Rewiring(u, v, w) for u, swaps in self._swaps.items() for v, w in swaps.items()]

    def refusal(self, source: int, removed: int, added: int | None = None) -> str | None:
        """Why this rewiring is not allowed now, or None. The best unused spare is the default."""
        choices, swaps = self.choices(source), self.swaps(source)
        if removed in swaps:
            return "that entry is already rewired"
        added = choices.best_spare(swaps) if added is None else added
        if reason := self._forbidden(choices, source, removed):
            return reason
        if added is None:
            return "the ranking has no unused spare"
        if rule := self.rule_against_adding(source, added):
            return f"the added item breaks the rule {rule}"
        if added not in choices.spares or added in swaps.values():
            return "the added item is not an unused spare"
        if not choices.keeps_tau({**swaps, removed: added}):
            return "the list would fall below τ"
        return None

    def rewire(self, source: int, removed: int, added: int | None = None) -> Rewiring:
        """Serve a spare, by default the best unused one, in place of a harmful entry."""
        if reason := self.refusal(source, removed, added):
            names = self.ids[removed], self.ids[source]
            raise InputError("Cannot rewire {!r} in the list of {!r}: {}.".format(*names, reason))
        added = self.choices(source).best_spare(self.swaps(source)) if added is None else added
        assert added is not None
        rewiring = Rewiring(int(source), int(removed), int(added))
        self.set_swaps(rewiring.source, {**self.swaps(source), rewiring.removed: rewiring.added})
        return rewiring

    def undo(self, source: int, removed: int) -> None:
        """Serve the upstream entry `removed` again."""
        self.set_swaps(source, {v: w for v, w in self.swaps(source).items() if v != removed})

    def set_swaps(self, source: int, swaps: Swaps) -> None:
        """Replace all rewirings of one list. Those that are not allowed are dropped."""
        self._swaps[int(source)] = dict(swaps)
        self._batched.lists.add(int(source))
        self._announce()

    def set_many_swaps(self, lists: Mapping[int, Swaps]) -> None:
        with self.batch():
            for source, swaps in lists.items():
                self.set_swaps(source, swaps)

    def restore(self, swaps: Mapping[int, Swaps]) -> None:
        """Go back to the rewirings that `all_swaps` returned earlier."""
        changed = [u for u in {**self._swaps, **swaps} if self.swaps(u) != swaps.get(u, {})]
        self.set_many_swaps({source: swaps.get(source, {}) for source in changed})

    # Keeping the rewirings allowed

    def _follow(self, changes: Changes) -> None:
        """Check again every rewiring that the changes may have made invalid."""
        super()._follow(changes)
        suspects = {source for source in changes.lists if source in self._swaps}
        if changes.labels:
            suspects.update(
                source
                for source, swaps in self._swaps.items()
                if not changes.labels.isdisjoint((source, *swaps, *swaps.values()))
            )
        for source in suspects:
            wanted = self._swaps.pop(source)
            kept, dropped = self._carry_over(source, wanted)
            if kept:
                self._swaps[source] = kept
            if kept != wanted:
                changes.lists.add(source)
            changes.dropped.update({(source, removed): why for removed, why in dropped.items()})

    def _carry_over(self, source: int, wanted: Swaps) -> tuple[dict[int, int], dict[int, str]]:
        """The rewirings that may stay, and why each other one may not."""
        choices = self.choices(source)
        kept, dropped = {}, {}
        for removed, added in wanted.items():
            if reason := self._forbidden(choices, source, removed):
                dropped[removed] = reason
            elif self._harm[added] > 0:
                dropped[removed] = "the added item is harmful"
            else:
                kept[removed] = added
        # A refresh must not undo the mitigation, so another spare stands in for one that is gone.
        for removed in [v for v, w in kept.items() if w not in choices.spares]:
            spare = choices.best_spare(kept)
            if spare is None:
                rule = self.rule_against_adding(source, kept.pop(removed))
                broken = f"the added item breaks the rule {rule}"
                dropped[removed] = broken if rule else "the ranking has no unused spare"
            else:
                kept[removed] = spare
        while not choices.keeps_tau(kept):
            dropped[kept.popitem()[0]] = "the list would fall below τ"
        return kept, dropped

    def _forbidden(self, choices: Choices, source: int, removed: int) -> str | None:
        if self.model.reorder:
            return "the model reorders lists, and makes no swaps"
        if self._deleted[source] or self._deleted[removed]:
            return "the item was deleted"
        if self._harm[source] == 0 and self.model.rewire_from == "harmful":
            return "the source is neutral"
        if removed not in choices.upstream:
            return "the removed item is not in the upstream list"
        if self._harm[removed] == 0:
            return "the removed item is neutral"
        guarded = self.guard.edges and (self.ids[source], self.ids[removed]) in self.guard.edges
        if guarded or self._protected[source] or self._protected[removed]:
            return "the edge is protected"
        if rule := self.rule_against_moving(source, removed):
            return f"the rule {rule} keeps the entry in place"
        return None
