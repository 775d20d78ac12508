"""A plan in the making: its limits, each item's goal, and the rewirings made so far."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Rewiring, Swaps
from offramp.engine.graph.options import RewiringOptions
from offramp.engine.planners.actions import Actions, offer_flips
from offramp.engine.planners.floors import GAP, Floor, Floors
from offramp.engine.planners.spare_choice import doubts
from offramp.engine.scoring.segregation import Segregation

Progress = Callable[[int, float], object]

LARGE_PLAN = 100
"""From this many rewirings on, finding the floor costs little beside the plan."""
NEAR_FLOOR = 1.02
"""An item that cannot meet the budget is brought to this many times its own floor."""
NEAR_BUDGET = 0.7
"""A floor above this share of the budget may bear on a plan's goals."""


@dataclass(kw_only=True)
class PlanState:
    """What every strategy works on. Rewirings go straight into the catalogue."""

    segregation: Segregation
    k: int
    budget: float | None
    target: float | None
    """The z to bring every item to, as far as its floor allows."""
    objective: str
    deadline: float | None
    progress: Progress | None
    rng: np.random.Generator
    made: list[Rewiring] = field(default_factory=list)
    runners_up: list[int] = field(default_factory=list)
    """Rows that were nearly chosen, which exchanges try first."""
    used_up_k: bool = False
    """Whether k ended the search, even if some rewirings were then dropped."""
    goals: Floats | None = None
    """The z to bring each row to. None while that is the target for all of them."""

    def __post_init__(self) -> None:
        # Rewirings renumber no row, and asking again would cost a solve for each one.
        self._items = self.segregation.items
        self._floor: Callable[[], Floor] | None = None
        self.kept = self.catalogue.all_swaps()
        """The rewirings that were there before this plan."""
        self.scale = self.segregation.transitions.rewards()
        """Planners lower the largest scale · z. It is target / goal, and 0 at neutral states."""

    @property
    def catalogue(self) -> Catalogue:
        return self.segregation.catalogue

    @property
    def remaining(self) -> int:
        """How many more rewirings k allows."""
        return self.k - len(self.made)

    @cached_property
    def floors(self) -> Floors:
        return Floors(self.segregation)

    @property
    def floor(self) -> Floor | None:
        """None until it is asked for, as small plans cost less than it does."""
        if self._floor is None:
            return None
        floor = self._floor()
        self.segregation.last_floor = floor.outside_traps
        return floor

    def start_floor(self) -> None:
        """Have the floor found. With no budget it sets no goal, so the plan need not wait."""
        if self.budget is None:
            self._floor = self._floor or self.floors.start(self.catalogue.model.tau)
        else:
            self.find_floor()

    def find_floor(self) -> Floor:
        """Compute the floor once, and set each item's goal by it.

        An item that can meet the budget aims at the target, or halfway from its floor to the budget
        if that is higher. One that cannot aims at just above its floor.
        """
        if self._floor is None:
            budget, target, tau = self.budget, self.target, self.catalogue.model.tau
            floor = self.floors.at(tau, thorough=False)
            if budget and target and floor.outside_traps > NEAR_BUDGET * target:
                floor = self.floors.at(tau)
                self._set_goals(floor, budget, target)
            self._floor, self.segregation.last_floor = lambda: floor, floor.outside_traps
        return self._floor()

    def _set_goals(self, floor: Floor, budget: float, target: float) -> None:
        reached = np.maximum(floor.reached, floor.z * (1 + GAP)) * (1 + GAP)
        highest = max(reached.max(initial=0.0, where=self.scale > 0), budget)
        goals = np.where(
            floor.reached <= budget * (1 + 1e-5),
            np.clip((reached + budget) / 2, target, budget),
            np.minimum(NEAR_FLOOR * reached, highest),
        )
        if (goals[self.scale > 0] > target).any():
            self.goals = np.where(self.scale > 0, goals, math.inf)
            self.scale = target / self.goals

    def floor_may_matter(self) -> bool:
        """False with no budget, or if the last floor that was found lay far below it.

        A long plan comes in many slices, and each would otherwise spend most of its time on that.
        """
        return self.budget is not None and self.segregation.last_floor > NEAR_BUDGET * self.budget

    def find_floor_if_large(self, count: int) -> None:
        """Before a plan of so many rewirings grows further, learn which goals can be reached."""
        if count >= LARGE_PLAN and self.floor_may_matter():
            self.find_floor()

    def late(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def out_of_time(self) -> bool:
        """Whether the deadline has passed. It holds only once there is some progress to show."""
        return bool(self.made) and self.late()

    def unfinished(self) -> bool:
        """Whether an item is over its goal, or is trapped and not known to be doomed."""
        trapped = self.segregation.transitions.trapped
        return not self.on_target() or bool(
            (trapped & ~self.floor.doomed if self.floor else trapped).any()
        )

    def highest(self) -> float:
        """The largest scale · z, with closed traps as dead ends."""
        if self.goals is None:
            return self.segregation.max_outside_traps
        return float((self.segregation.z * self.scale).max(initial=0.0))

    def on_target(self) -> bool:
        """Whether every item is at its goal, with closed traps as dead ends."""
        if self.goals is not None:
            return bool((self.segregation.rounded() <= self.goals).all())
        return self.target is not None and self.segregation.max_outside_traps <= self.target

    def done(self) -> bool:
        """Whether a strategy is to stop."""
        return self.remaining <= 0 or self.out_of_time() or self.on_target()

    def actions(self, rows: Items, made: Mapping[int, Swaps]) -> Actions:
        """The choices of these rows, with penalties for the spares that are not to be trusted."""
        transitions = self.segregation.transitions
        actions = Actions(transitions, rows, made)
        actions.options.free &= (transitions.runs[rows] == 0)[:, None]
        if actions.differ:
            at = np.flatnonzero(actions.options.free.any(axis=1))
            distrust = doubts(self.catalogue, actions.options.spares[at], transitions.escape - 1)
            actions.penalties[at] = distrust * self.segregation.z[rows[at], None]
            into_trap = transitions.trapped[actions.exits] & ~transitions.trapped[rows, None]
            actions.penalties[into_trap | (actions.exits == NO_ITEM)] = math.inf
        return actions

    def offers(self, rows: Items) -> tuple[Items, Items]:
        """The spare that one more rewiring would put in each slot, and the row that it leads to.

        Either is NO_ITEM where there is none. Where spares differ, only those are offered that lead
        back to less than the slot's entry does.
        """
        transitions, z = self.segregation.transitions, self.segregation.z
        actions = self.actions(rows, self.catalogue.all_swaps())
        offers, places = actions.nothing(), np.arange(len(rows), dtype=np.int32)
        offer_flips(places, actions.nothing(), actions.lists(), z, offers)
        at, possible = (places[:, None], np.maximum(offers, 0)), offers >= 0
        exits = np.full(offers.shape, NO_ITEM, np.int32)
        if transitions.spares_differ:
            exits = actions.exits[at]
            possible &= z[exits] < z[actions.base.columns[:, : offers.shape[1]]]
        none = np.int32(NO_ITEM)
        return np.where(possible, actions.options.spares[at], none), np.where(possible, exits, none)

    def allowed(self, rows: Items | None = None) -> Mask:
        """Which columns of these rows, by default of all, one more rewiring may take."""
        transitions, model = self.segregation.transitions, self.catalogue.model
        rows = transitions.all_rows() if rows is None else rows
        allowed = np.zeros((len(rows), transitions.walk.columns.shape[1]), bool)
        for block in blocks(len(rows), 1 << 14):
            if transitions.spares_differ:
                allowed[block, : model.slots] = self.offers(rows[block])[0] != NO_ITEM
            else:
                options = RewiringOptions.of(self.catalogue, self._items[rows[block]])
                allowed[block] = options.allowed(model.tau)
        return allowed

    def apply(self, row: int, slot: int, added: int | None = None) -> bool:
        """Rewire a slot, by default with the spare that `offers` names, if that is allowed."""
        source = int(self._items[row])
        removed = list(self.catalogue.choices(source).upstream)[slot]
        if added is None and self.catalogue.model.escape > 1:
            added = int(self.offers(np.array([row], np.int32))[0][0, slot])
        if self.catalogue.refusal(source, removed, added):
            return False
        self.made.append(self.catalogue.rewire(source, removed, added))
        self.find_floor_if_large(len(self.made))
        self.report()
        return True

    def lists(self) -> dict[int, Swaps]:
        """This plan's own rewirings, by source."""
        lists: dict[int, dict[int, int]] = {}
        for source, removed, added in self.made:
            lists.setdefault(source, {})[removed] = added
        return dict(lists)

    def replace(self, changed: Mapping[int, Swaps]) -> None:
        """Replace this plan's own rewirings in some lists."""
        lists = self.lists()
        for source, swaps in changed.items():
            several = len(swaps) > 1
            lists[source] = (
                self.catalogue.choices(source).cheapest_first(swaps) if several else swaps
            )
        self.catalogue.set_many_swaps({u: {**self.kept.get(u, {}), **lists[u]} for u in changed})
        self.made = [Rewiring(u, *swap) for u, swaps in lists.items() for swap in swaps.items()]

    def extend(self, more: Mapping[int, Swaps]) -> None:
        """Add rewirings to some lists, in this order and as far as k allows."""
        lists, changed, room = self.lists(), {}, self.remaining
        for source, swaps in more.items():
            partly = 0 < room < len(swaps)
            ordered = self.catalogue.choices(source).cheapest_first(swaps) if partly else swaps
            fitting = list(ordered.items())[:room]
            if fitting:
                changed[source], room = (
                    {**lists.get(source, {}), **dict(fitting)},
                    room - len(fitting),
                )
        self.replace(changed)

    def overwrite(self, lists: Mapping[int, Swaps]) -> bool:
        """Replace all rewirings of some lists, earlier ones too, as far as k allows.

        Returns whether any list changed.
        """
        own, changed, room = self.lists(), {}, self.remaining
        for source, swaps in lists.items():
            earlier = self.kept.get(source, {})
            new = {v: w for v, w in swaps.items() if earlier.get(v) != w}
            more = len(new) - len(own.get(source, {}))
            if more <= room and swaps != self.catalogue.swaps(source):
                self.kept[source] = {v: w for v, w in swaps.items() if v not in new}
                changed[source], room = new, room - more
        self.replace(changed)
        return bool(changed)

    def start_over(self, lists: Mapping[int, Swaps]) -> None:
        """Go back to what `lists` returned earlier."""
        self.replace({source: lists.get(source, {}) for source in [*self.lists(), *lists]})

    def forget(self, undone: Iterable[Rewiring]) -> None:
        """Take rewirings that the catalogue no longer has out of this plan."""
        gone = set(undone)
        self.made = [rewiring for rewiring in self.made if rewiring not in gone]

    def report(self, count: int | None = None, estimate: float = 0.0) -> None:
        """Tell of the plan as it stands, or of a draft with so many rewirings and about this Z."""
        if self.progress and count is None:
            self.progress(len(self.made), self.segregation.max)
        elif self.progress and count is not None:
            self.progress(
                count, math.inf if self.segregation.transitions.traps else float(estimate)
            )
