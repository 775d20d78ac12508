"""Score, plan and re-rank from Python, measure real viewers, and send events.

Each name loads on first use, so that a program pays only for the libraries that it needs.
"""

from typing import TYPE_CHECKING

from offramp.engine.errors import InputError, OfframpError
from offramp.engine.lazy import exports

__all__ = [
    "InputError",
    "OfframpError",
    "Plan",
    "Producer",
    "Reranker",
    "Score",
    "calibrate",
    "event_schema",
    "experiment",
    "item_scores",
    "plan",
    "score",
    "visits",
]

if TYPE_CHECKING:
    from offramp.api.analysis import item_scores, plan, score
    from offramp.api.evidence import calibrate, experiment, visits
    from offramp.api.producer import Producer
    from offramp.api.reranking import Reranker
    from offramp.connector.export.plans import GraphPlan as Plan
    from offramp.connector.ingest.events.schema import event_schema
    from offramp.engine.results import Score
else:
    __getattr__ = exports(
        "offramp",
        {
            "Plan": "connector.export.plans:GraphPlan",
            "Producer": "api.producer",
            "Reranker": "api.reranking",
            "Score": "engine.results",
            "calibrate": "api.evidence",
            "event_schema": "connector.ingest.events.schema",
            "experiment": "api.evidence",
            "item_scores": "api.analysis",
            "plan": "api.analysis",
            "score": "api.analysis",
            "visits": "api.evidence",
        },
    )
