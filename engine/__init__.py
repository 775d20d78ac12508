"""Lists, scores and planners. Arrays in, arrays out."""

from typing import TYPE_CHECKING

from offramp.engine.errors import InputError, OfframpError
from offramp.engine.lazy import exports
from offramp.engine.planners import STRATEGIES

__all__ = [
    "STRATEGIES",
    "Catalogue",
    "Guard",
    "InputError",
    "Model",
    "OfframpError",
    "Plan",
    "Rewiring",
    "Score",
    "Segregation",
    "floor",
    "generate",
    "give_back",
    "plan",
]

if TYPE_CHECKING:
    from offramp.engine.datasets.generator import generate
    from offramp.engine.graph.catalogue import Catalogue
    from offramp.engine.graph.lists import Rewiring
    from offramp.engine.planners import floor, give_back, plan
    from offramp.engine.policy.guard import Guard
    from offramp.engine.policy.model import Model
    from offramp.engine.results import Plan, Score
    from offramp.engine.scoring.segregation import Segregation
else:
    __getattr__ = exports(
        __name__,
        {
            "Catalogue": "graph.catalogue",
            "Guard": "policy.guard",
            "Model": "policy.model",
            "Plan": "results",
            "Rewiring": "graph.lists",
            "Score": "results",
            "Segregation": "scoring.segregation",
            "floor": "planners",
            "generate": "datasets.generator",
            "give_back": "planners",
            "plan": "planners",
        },
    )
