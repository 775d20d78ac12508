"""A plan in the making: its limits, and the rewirings made so far."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from offramp.engine.arrays import Items, Mask, blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Rewiring, Swaps
from offramp.engine.graph.options import RewiringOptions
from offramp.engine.planners.floors import Floor, Floors
from offramp.engine.scoring.segregation import Segregation

Progress = Callable[[int, float], object]


@dataclass(kw_only=True)
class Planning:
    """What every strategy works on. Rewirings go straight into the catalogue."""

    segregation: Segregation
    k: int
    modest: int
    """What k becomes if the budget turns out to be below the floor."""
    budget: float | None
    target: float | None
    objective: str
    deadline: float | None
    progress: Progress | None
    rng: np.random.Generator
    made: list[Rewiring] = field(default_factory=list)
    runners_up: list[int] = field(default_factory=list)
    """Rows that were nearly chosen, which exchanges try first."""
    spent: bool = False
    """Whether k ended the search, even if some rewirings were then dropped."""
    floor: Floor | None = None
    """Found only once it is needed, as small plans cost less than it does."""

    def __post_init__(self) -> None:
        # Rewirings renumber no row, and asking again would cost a solve for each one.
        self._items = self.segregation.items
        self.kept = self.catalogue.all_swaps()
        """The rewirings that were there before this plan."""

    @property
    def catalogue(self) -> Catalogue:
        return self.segregation.catalogue

    @property
    def remaining(self) -> int:
        return self.room(len(self.made))

    @cached_property
    def floors(self) -> Floors:
        return Floors(self.segregation)

    def find_floor(self) -> Floor:
        """Also lowers k where the budget is out of reach, and eases a target near the floor."""
        if self.floor is None:
            self.floor = self.floors.at(self.catalogue.model.tau)
            self.segregation.last_floor = self.floor.outside_traps
            if self.budget is not None and self.target is not None:
                halfway = (self.floor.outside_traps + self.budget) / 2
                self.target = min(max(self.target, halfway), self.budget)
                self.k = min(self.k, self.modest) if self.in_vain() else self.k
        return self.floor

    def in_vain(self) -> bool:
        """Whether the budget is below the floor, traps that cannot be opened aside."""
        return self.budget is not None and self.find_floor().outside_traps > self.budget

    def in_doubt(self) -> bool:
        """False if the last floor found was far below the budget.

        A long plan comes in many slices, and each would otherwise spend most of its time on that.
        """
        return self.budget is not None and self.segregation.last_floor > 0.8 * self.budget

    def room(self, count: int) -> int:
        """How many rewirings may follow so many. A plan grows large only if the floor allows."""
        if self.modest <= count < self.k and self.in_doubt():
            self.in_vain()
        return self.k - count

    def late(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def on_target(self) -> bool:
        """Traps that cannot be opened do not count, so the rest is still brought to the target."""
        return self.target is not None and self.segregation.max_outside_traps <= self.target

    def done(self) -> bool:
        """The deadline holds only once there is some progress to show."""
        return self.remaining <= 0 or (bool(self.made) and self.late()) or self.on_target()

    def allowed(self, rows: Items | None = None) -> Mask:
        """Which slots of these rows, by default of all, one more rewiring may take."""
        items, model = self._items if rows is None else self._items[rows], self.catalogue.model
        allowed = np.empty((len(items), model.slots), bool)
        for block in blocks(len(items)):
            allowed[block] = RewiringOptions.of(self.catalogue, items[block]).allowed(model.tau)
        return allowed

    def apply(self, row: int, slot: int) -> bool:
        """Rewire a slot with the best unused spare, if that is allowed."""
        source = int(self._items[row])
        removed = list(self.catalogue.choices(source).upstream)[slot]
        if self.catalogue.refusal(source, removed):
            return False
        self.made.append(self.catalogue.rewire(source, removed))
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
            lists[source] = self.catalogue.choices(source).cheapest_first(swaps)
        self.catalogue.set_many_swaps({u: {**self.kept.get(u, {}), **lists[u]} for u in changed})
        self.made = [Rewiring(u, *swap) for u, swaps in lists.items() for swap in swaps.items()]

    def start_over(self, lists: Mapping[int, Swaps]) -> None:
        """Go back to what `lists` returned earlier."""
        self.replace({source: lists.get(source, {}) for source in [*self.lists(), *lists]})

    def forget(self, undone: Iterable[Rewiring]) -> None:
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
