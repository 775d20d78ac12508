"""What some served lists achieve, and whether that is near enough to a fresh plan."""

import math
from typing import NamedTuple, Self

from offramp.engine.planners.cap import Breach
from offramp.engine.scoring.exposure import Exposure
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.mitigation.budgets import EXPOSURE_TARGET, LIMIT, Budgets

MORE_EXPOSURE, LESS_GAIN = 0.05, 0.15
"""Where no budget is in reach, lists may leave the first share more exposure than a fresh plan,
but forgo no more than the second of what that plan gains."""
MORE_LOSS = 0.25
"""Where a budget is met, they may lose this share more relevance than a fresh plan."""
_NOISE = 1e-7


class Figures(NamedTuple):
    z: float
    breach: Breach
    exposure: float
    lost: float
    active: int
    """The swaps, or the reordered lists."""

    @classmethod
    def of(cls, segregation: Segregation, budgets: Budgets, visits: Exposure) -> Self:
        catalogue = segregation.catalogue
        active = catalogue.rewiring_count() + catalogue.reordered_count()
        breach = Breach.of(segregation, budgets.highest_z)
        return cls(segregation.max, breach, visits.total, visits.relevance_lost(), active)

    def as_good_for_z(self, other: "Figures") -> bool:
        return self.breach <= other.breach._replace(excess=1.05 * other.breach.excess)

    def near(
        self, fresh: "Figures", gain: float, budgets: Budgets, slack: float, *, thrifty: bool
    ) -> bool:
        """Whether exposure and the loss keep each goal that a fresh plan keeps, with little waste.

        `gain` is the exposure that the fresh plan removes. A `slack` of 1 takes up all the room
        between that plan and the goals. Only if `thrifty` does it count as waste to lose more
        relevance than the budgets need.
        """
        budget, cap = budgets.exposure, budgets.cap
        most_exposure = most_lost = math.inf
        in_reach = budget is not None and fresh.exposure <= budget
        if budget is not None and in_reach:
            most_exposure = fresh.exposure + slack * (budget - fresh.exposure)
        elif budgets.lower_exposure:
            forgone = min(MORE_EXPOSURE * fresh.exposure, LESS_GAIN * max(gain, 0))
            most_exposure = fresh.exposure + slack * forgone + _NOISE
        if cap is not None:
            room = cap - fresh.lost if fresh.lost <= cap else MORE_EXPOSURE * fresh.lost
            most_lost = fresh.lost + slack * room
        if thrifty and (in_reach or not budgets.lower_exposure):
            # Between the limit for giving back and the target, a lower exposure is worth its cost.
            low = (EXPOSURE_TARGET - slack * (EXPOSURE_TARGET - LIMIT)) * (budget or math.inf)
            if not low <= self.exposure < 0.99 * fresh.exposure:
                most_lost = min(most_lost, fresh.lost * (1 + slack * MORE_LOSS) + _NOISE)
        return self.exposure <= most_exposure and self.lost <= most_lost
