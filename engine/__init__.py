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
    from offramp.engine.catalogue import Catalogue
    from offramp.engine.generator import generate
    from offramp.engine.guard import Guard
    from offramp.engine.lists import Rewiring
    from offramp.engine.model import Model
    from offramp.engine.planners import floor, give_back, plan
    from offramp.engine.results import Plan, Score
    from offramp.engine.segregation import Segregation
else:
    __getattr__ = exports(
        __name__,
        {
            "Catalogue": "catalogue",
            "Guard": "guard",
            "Model": "model",
            "Plan": "results",
            "Rewiring": "lists",
            "Score": "results",
            "Segregation": "segregation",
            "floor": "planners",
            "generate": "generator",
            "give_back": "planners",
            "plan": "planners",
        },
    )
