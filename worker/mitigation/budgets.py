"""A graph's goals, their order, and how far below them the worker aims.

Where goals or limits compete, the earlier one wins:

1. No closed trap.
2. The budget for Z.
3. The cap on relevance, `max_relevance_loss`.
4. Exposure: down to its budget, or with no budget as low as the cap allows.

So the first two are mended in the loop, before anything else and from a reserve of each limit that
the others cannot use. The last two are planned beside the loop, and never undo what Z needs.
"""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from offramp.engine.graph.lists import Rewiring
from offramp.engine.planners import give_back
from offramp.engine.planners.exposure.giving_back import Undo, give_back_within
from offramp.engine.policy.policy import Policy
from offramp.engine.scoring.exposure import exposure_is_known
from offramp.engine.scoring.segregation import Segregation

TARGET = 0.95
"""Plans go down to this share of Z's budget, so that the next event does not call for another."""
EXPOSURE_TARGET, CAP_TARGET = 0.97, 0.985
"""The same for exposure and for the cap. They are means over all lists, and so move less."""
LIMIT = 0.9
"""A rewiring is undone only if what this raises stays below this share of its budget."""
CEILING = 0.97
"""Or if it raises distant scores by only 0.1 %, and they stay below this share."""
_NO_BUDGET = 1e8
"""With no budget for Z, any z will do that is far from a closed trap's."""


class Budgets(NamedTuple):
    z: float | None
    exposure: float | None
    cap: float | None

    @classmethod
    def of(cls, policy: Policy) -> Self:
        return cls(policy.budget, policy.exposure_budget, policy.max_relevance_loss)

    @property
    def any(self) -> bool:
        return self.z is not None or self.lower_exposure

    @property
    def lower_exposure(self) -> bool:
        return self.exposure is not None or self.cap is not None

    @property
    def highest_z(self) -> float:
        return self.z or _NO_BUDGET

    @property
    def z_target(self) -> float:
        return max(1.0, TARGET * self.highest_z)

    def exposure_goals(self) -> dict[str, Any]:
        """The keywords of `plan` that aim a little within the exposure budget and the cap."""
        return {
            "exposure_budget": self.exposure,
            "exposure_target": self.exposure and EXPOSURE_TARGET * self.exposure,
            "max_relevance_loss": self.cap and CAP_TARGET * self.cap,
        }

    def over_z(self, segregation: Segregation) -> bool:
        return self.any and segregation.max > self.highest_z

    def over_exposure(self, exposure: float | None) -> bool:
        """An exposure that is not known misses its budget."""
        return self.exposure is not None and (exposure is None or exposure > self.exposure)

    def over_cap(self, lost: float | None) -> bool:
        return self.cap is not None and lost is not None and lost > self.cap

    def z_reason(self) -> str:
        """Why rewirings are made for Z."""
        return f"Z was over the budget of {self.z:g}" if self.z else "a trap was closed"

    def exposure_reason(self) -> str:
        if self.exposure is not None:
            return f"exposure was over the budget of {self.exposure:g}"
        return f"exposure is lowered for up to {self.cap or 0:.3%} of relevance"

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
        """Undo those of the candidates that no goal needs. Returns them."""
        catalogue, undo = segregation.catalogue, self.undo_for_z(segregation, seconds)
        if not self.lower_exposure:
            return undo(candidates)
        if self.exposure is None or not exposure_is_known(catalogue):
            return []
        return give_back_within(catalogue, candidates, LIMIT * self.exposure, undo)
