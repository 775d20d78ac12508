"""Score and plan from Python, and send events."""

from offramp.api.analysis import item_scores, plan, score
from offramp.api.producer import Producer
from offramp.connector.events.schema import event_schema
from offramp.connector.files.write.plans import GraphPlan as Plan
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.results import Score

__all__ = [
    "InputError",
    "OfframpError",
    "Plan",
    "Producer",
    "Score",
    "event_schema",
    "item_scores",
    "plan",
    "score",
]
