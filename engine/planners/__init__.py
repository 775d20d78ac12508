"""Ways to choose rewirings."""

from typing import TYPE_CHECKING

from offramp.engine.lazy import exports

__all__ = ["OBJECTIVES", "PLAN_STRATEGIES", "STRATEGIES", "floor", "give_back", "plan"]

STRATEGIES = ("smooth", "greedy", "top-delta", "top-z", "random", "repbublik")
"""The ways to choose swaps."""
PLAN_STRATEGIES = (*STRATEGIES, "demote")
"""With the baseline for reordering."""
OBJECTIVES = ("max", "total", "exposure")

if TYPE_CHECKING:
    from offramp.engine.planners.floors import floor
    from offramp.engine.planners.plans import plan
    from offramp.engine.planners.surplus import give_back
else:
    __getattr__ = exports(__name__, {"floor": "floors", "give_back": "surplus", "plan": "plans"})
