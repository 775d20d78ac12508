"""A plan in the making: its limits, and the rewirings made so far."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from offramp.engine.arrays import Items, Mask, blocks
from offramp.engine.catalogue import Catalogue
from offramp.engine.lists import Rewiring
from offramp.engine.options import Options
from offramp.engine.segregation import Segregation

Progress = Callable[[int, float], object]


@dataclass(kw_only=True)
class Planning:
    """What every strategy works on. Rewirings go straight into the catalogue."""

    segregation: Segregation
    k: int
    target: float | None
    objective: str
    deadline: float | None
    progress: Progress | None
    rng: np.random.Generator
    made: list[Rewiring] = field(default_factory=list)

    @property
    def catalogue(self) -> Catalogue:
        return self.segregation.catalogue

    @property
    def remaining(self) -> int:
        return self.k - len(self.made)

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
        items = self.segregation.items if rows is None else self.segregation.items[rows]
        model = self.catalogue.model
        allowed = np.empty((len(items), model.slots), bool)
        for block in blocks(len(items)):
            allowed[block] = Options.of(self.catalogue, items[block]).allowed(model.tau)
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

    def report(self) -> None:
        if self.progress:
            self.progress(len(self.made), self.segregation.max)

    def __post_init__(self) -> None:
        # Rewirings renumber no row, and asking again would cost a solve for each one.
        self._items = self.segregation.items
