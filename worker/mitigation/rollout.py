"""Serving the lists of a revision, the most useful first and as fast as the limits allow."""

import math

import numpy as np

from offramp.connector.store.state import Control
from offramp.engine.arrays import Items
from offramp.engine.graph.changes import Changes
from offramp.engine.graph.orders import Orders
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation.budgets import Budgets
from offramp.worker.mitigation.limits import Allowance, next_plan, rate_allowance, spend
from offramp.worker.mitigation.revision import Revision
from offramp.worker.mitigation.served_lists import rewirings_in, rows_of, serve
from offramp.worker.mitigation.states import NEXT_PLAN_SECONDS


class Rollout:
    """A list that has changed since the revision was found is left to the next one."""

    def __init__(
        self, live: LiveGraph, control: Control, revision: Revision, since: Changes, start_at: float
    ) -> None:
        self._live, self._control, self.revision, self._since = live, control, revision, since
        self._waiting: Items = np.arange(len(revision.lists.sources), dtype=np.int32)
        self._plan: str | None = None
        self._in_plan = 0
        self.resumes_at = start_at
        """When the next plan may begin, after `max_per_plan` has ended one."""
        self.held_by: Allowance | None = None
        """The limit that the next list waits for."""

    @property
    def backlog(self) -> int:
        return len(self._waiting)

    def advance(self, now: float, most_lists: float = math.inf, *, over_cap: bool = False) -> None:
        """Rewrite the next lists. Over the cap, giving back does not wait for a limit."""
        live, catalogue = self._live, self._live.catalogue
        left = rate_allowance(live, self._control, now, self._in_plan, for_z=False)
        if now < self.resumes_at:
            left = Allowance(0, "max_per_plan")
        if self.held_by and not (left.rewirings or over_cap):
            self.held_by = left
            return
        self._drop_changed()
        rows = self._waiting[: int(min(most_lists, len(self._waiting)))]
        lists = rows_of(self.revision.lists, rows)
        served = Orders(lists.sources, catalogue.served_targets(lists.sources))
        costs = np.cumsum(rewirings_in(catalogue, lists, served.targets))
        count = int(np.count_nonzero(costs <= left.rewirings))
        if 0 < count < len(rows):  # What only makes room for a list that must wait, waits too.
            count = int(np.searchsorted(costs, costs[count - 1])) + 1 if costs[count - 1] else 0
        if most := live.policy.max_active:
            growth = np.cumsum(rewirings_in(catalogue, lists) - rewirings_in(catalogue, served))
            room = max(most - len(live.rewirings) - catalogue.reordered_count(), 0)
            if (fitting := int(np.count_nonzero(np.maximum.accumulate(growth) <= room))) < count:
                count, self._waiting = fitting, self._waiting[:fitting]
        self._waiting, held = self._waiting[count:], count < len(rows)
        made = self._write(now, rows_of(lists, slice(count)))
        self.held_by = left if held and self.backlog else None
        all_it_gets = left.setting == "max_per_hour" or not self._in_plan
        if self.held_by and not made and left.rewirings and all_it_gets:
            self._write_in_part(now, left.rewirings)
        if self.held_by and left.setting == "max_per_plan" and now >= self.resumes_at:
            self._plan, self._in_plan, self.resumes_at = None, 0, now + NEXT_PLAN_SECONDS
        if self.held_by and over_cap:
            self._give_back(now)

    def _drop_changed(self) -> None:
        if changed := self._since.take().lists:
            sources = self.revision.lists.sources[self._waiting]
            self._waiting = self._waiting[~np.isin(sources, np.fromiter(changed, np.int32))]

    def _write_in_part(self, now: float, most: int) -> None:
        """A list may need more swaps than a limit ever allows at once."""
        sources, targets = rows_of(self.revision.lists, self._waiting[:1])
        catalogue = self._live.catalogue
        served, upstream = catalogue.served_targets(sources), catalogue.upstream_block(sources)[0]
        new = (targets != served) & (targets != upstream)
        self._write(now, Orders(sources, np.where(new & (new.cumsum(1) > most), upstream, targets)))

    def _give_back(self, now: float) -> None:
        """Of the lists that wait, serve what raises their relevance."""
        catalogue, raising = self._live.catalogue, self.revision.relevance_gains[self._waiting] > 0
        sources, targets = rows_of(self.revision.lists, self._waiting[raising])
        if not catalogue.model.reorder:
            kept = targets == catalogue.served_targets(sources)
            targets = np.where(kept, targets, catalogue.upstream_block(sources)[0])
        differing = (targets != catalogue.served_targets(sources)).any(axis=1)
        self._write(now, Orders(sources[differing], targets[differing]), free=True)

    def _write(self, now: float, lists: Orders, *, free: bool = False) -> int:
        """Returns how many rewirings that made."""
        live, control, catalogue = self._live, self._control, self._live.catalogue
        if not len(lists.sources):
            return 0
        budgets, before = Budgets.of(live.policy), catalogue.served_targets(lists.sources)
        was_within = not budgets.over_z(live.segregation)
        serve(catalogue, lists)
        after = Orders(lists.sources, catalogue.served_targets(lists.sources))
        made = int(rewirings_in(catalogue, after, before).sum())
        left_for_z = rate_allowance(live, control, now).rewirings - made * (not free)
        hourly = live.policy.max_per_hour is not None
        if hourly and left_for_z <= 0 and was_within and budgets.over_z(live.segregation):
            serve(catalogue, Orders(lists.sources, before))
            made, after = 0, Orders(lists.sources, before)
        self._since.lists.difference_update(lists.sources.tolist())
        if not free:
            spend(control, now, made)
            self._in_plan += made
        if catalogue.model.reorder:
            live.reordered += made
            live.put_back += int((after.targets != before).any(axis=1).sum()) - made
            return made
        if made and not self._plan:
            self._plan = next_plan(control)
        undo = "the budget no longer needs it"
        if budgets.over_cap(self.revision.before.lost):
            undo = f"the cap of {budgets.cap:.3%} on relevance was exceeded"
        reason = budgets.exposure_reason()
        live.record(now, reason, self._plan or "", for_exposure=True, undo_reason=undo)
        if made:
            live.log.info("%s: %d rewirings, as %s.", self._plan, made, reason)
        return made
