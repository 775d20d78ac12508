"""Opening closed traps and meeting the budget for Z, by tolls on the penalties.

A low exposure does not bound z: a trap that few viewers enter costs little on average. So the
candidates of the lists that hold a z up get a toll, in proportion to the z that they lead to, and
it grows until no z is above its goal. Being part of the penalties, it also reaches new rankings.
"""

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats
from offramp.engine.graph.candidates import targets_at
from offramp.engine.graph.orders import Orders
from offramp.engine.planners.exposure.lowest_orders import serve_lowest
from offramp.engine.planners.exposure.order_draft import ListBlock, OrderDraft
from offramp.engine.planners.exposure.trap_goals import (
    Blame,
    TrapGoals,
    serve_until_met,
)
from offramp.engine.scoring.segregation import Segregation

FIRST_STEP, LAST_STEP, GROWTH = 0.002, 8.0, 1.6
"""A step is what a round adds to the tolls of the most urgent list's entries."""
PROGRESS = 0.8
MOST_STEPS = 60
LEAST_URGENCY = 0.01
"""A list that is less urgent than this share of the most urgent one waits for a later round."""
REFINEMENTS = 3


class TrapTolls:
    """Keeps the lists of a draft within the budget for Z, and free of closed traps."""

    def __init__(
        self,
        draft: OrderDraft,
        segregation: Segregation,
        budget: float | None,
        target: float | None,
    ) -> None:
        self._draft, self._segregation = draft, segregation
        self._budget, self._target = budget or target, target
        self.goals = TrapGoals.of(segregation, target)
        self._lowest: Orders | None = None

    def enforce(self) -> bool:
        """Commit the draft, with the tolls that it needs. Returns whether it needed more.

        If tolls do not suffice, the goals come down to what lists ordered for z alone reach, and
        the few lists that still stand in the way are pinned to that order.
        """
        draft, tolls = self._draft, self._draft.trap_tolls
        if not self._blame_with(tolls):
            return False
        if not self._raise_tolls():
            if self._lowest is None:
                self._lowest = self._lowest_orders()
                self._blame_with(tolls)
                self._raise_tolls()
            rows = serve_until_met(self._segregation, self.goals, self._lowest)
            draft.pin(self._lowest.sources[rows])
        draft.follow()
        return True

    def _blame_with(self, tolls: Floats) -> list[Blame]:
        if tolls is not self._draft.trap_tolls:
            self._draft.trap_tolls = tolls
            self._draft.sort()
        self._draft.commit()
        return self.goals.blame(self._segregation)

    def _raise_tolls(self) -> bool:
        """Returns whether the goals are met. The step grows whenever the last one did little."""
        goals, segregation, step = self.goals, self._segregation, FIRST_STEP
        blames, distance = goals.blame(segregation), goals.distance(segregation)
        for _ in range(MOST_STEPS):
            if not blames or step > LAST_STEP:
                break
            earlier = self._draft.trap_tolls
            more = step * np.sum([self._tolls_for(blame) for blame in blames], axis=0)
            if not (blames := self._blame_with(earlier + more)):
                low, high = 0.0, 1.0
                for _ in range(REFINEMENTS):
                    share = (low + high) / 2
                    missed = self._blame_with(earlier + share * more)
                    low, high = (share, high) if missed else (low, share)
                blames = self._blame_with(earlier + high * more)
            was, distance = distance, goals.distance(segregation)
            step *= 1.0 if distance < PROGRESS * was else GROWTH
        return not blames

    def _tolls_for(self, blame: Blame) -> Floats:
        """A list's urgency is its share of the blame over its views, which a change of it costs."""
        draft, tolls = self._draft, np.zeros(len(blame.shares))
        urgency = (blame.shares / (draft.views + draft.views.mean()))[draft.rows]
        everyone = np.zeros(len(tolls))
        everyone[draft.rows] = urgency / (urgency.max(initial=0.0) or 1.0)
        for block in draft.blocks:
            ask_tolls(tolls, block, everyone[block.sources], blame.onward)
        return tolls

    def _lowest_orders(self) -> Orders:
        """The orders for z alone. Sets the goals by them, and leaves the lists as they were."""
        catalogue, rows = self._segregation.catalogue, self._draft.rows
        before = catalogue.orders()
        serve_lowest(self._segregation, self._draft.blocks)
        self.goals = TrapGoals.within_reach(self._segregation, self._budget, self._target)
        lowest = Orders(rows, catalogue.served_targets(rows))
        catalogue.restore_orders(before)
        return lowest


def ask_tolls(tolls: Floats, block: ListBlock, urgency: Floats, onward: Floats) -> None:
    """Raise each item's toll to the most that these lists ask for.

    A list asks its urgency for its worst entry, and for each other candidate in proportion to what
    that leads to.
    """
    lengths, served = np.diff(block.lists.starts), targets_at(block.lists, block.orders)
    worst = onward[served].max(axis=1, initial=1e-9, where=served != NO_ITEM)
    asks = np.repeat(np.where(urgency > LEAST_URGENCY, urgency, 0.0), lengths)
    at = np.flatnonzero(asks)
    targets = block.lists.targets[at]
    leads_to = np.minimum(onward[targets] / np.repeat(worst, lengths)[at], 2.0)
    np.maximum.at(tolls, targets, asks[at] * leads_to)
