"""A graph's two budgets, and how far below them the worker aims."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple, Self

from offramp.engine.graph.lists import Rewiring
from offramp.engine.planners import give_back
from offramp.engine.planners.exposure.giving_back import Undo, give_back_within
from offramp.engine.policy.policy import Policy
from offramp.engine.scoring.exposure import exposure_is_known
from offramp.engine.scoring.segregation import Segregation

TARGET = 0.95
"""Plans go down to this share of a budget, so that the next event does not call for another."""
LIMIT = 0.9
"""A rewiring is undone only if what this raises stays below this share of its budget."""
CEILING = 0.97
"""Or if it raises distant scores by only 0.1 %, and they stay below this share."""
_NO_BUDGET = 1e8
"""With no budget for Z, any z will do that is far from a closed trap's."""


class Budgets(NamedTuple):
    z: float | None
    exposure: float | None

    @classmethod
    def of(cls, policy: Policy) -> Self:
        return cls(policy.budget, policy.exposure_budget)

    @property
    def any(self) -> bool:
        return self.z is not None or self.exposure is not None

    @property
    def highest_z(self) -> float:
        return self.z or _NO_BUDGET

    def missed(self, z: float, exposure: float | None) -> "Budgets":
        """Those that these figures are over. An exposure that is not known misses its budget."""
        over = self.exposure is not None and (exposure is None or exposure > self.exposure)
        return Budgets(self.z if z > (self.z or z) else None, self.exposure if over else None)

    def reason(self) -> str:
        """Why rewirings were made, if these are the budgets that were missed."""
        named = zip(("Z", "exposure"), self, strict=True)
        return " and ".join(f"{name} was over the budget of {at:g}" for name, at in named if at)

    def undo_for_z(self, segregation: Segregation, seconds: float = math.inf) -> Undo:
        """A function that undoes those of some rewirings that the budget for Z does not need."""
        return lambda some: give_back(
            segregation,
            LIMIT * self.highest_z,
            ceiling=CEILING * self.highest_z,
            deadline=time.monotonic() + seconds,
            candidates=some,
        )

    def give_back(
        self,
        segregation: Segregation,
        candidates: Sequence[Rewiring],
        seconds: float = math.inf,
    ) -> list[Rewiring]:
        """Undo those of the candidates that no budget needs. Returns them."""
        catalogue, undo = segregation.catalogue, self.undo_for_z(segregation, seconds)
        if self.exposure is None:
            return undo(candidates)
        if not exposure_is_known(catalogue):
            return []
        return give_back_within(catalogue, candidates, LIMIT * self.exposure, undo)
