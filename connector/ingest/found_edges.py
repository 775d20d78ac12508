"""How the edges that another program wrote are read as scores."""

import math
from collections.abc import Sequence

import numpy as np

from offramp.connector.ingest.events.types import MAX_SCORE
from offramp.connector.ingest.fields.scores import relevance_of_distances, rising
from offramp.engine.policy.model import relevance_of_rank


def relevance_of_edges(given: Sequence[float | None]) -> list[float]:
    """The scores of a list whose edges, best first, have these values for their relevance.

    If one is missing or negative, the ranks stand in. Values that rise down the list are distances.
    """
    values = [math.nan if value is None else value for value in given]
    if not all(0 <= value <= MAX_SCORE for value in values):
        values = relevance_of_rank(range(1, len(values) + 1)).tolist()
    elif values and values[-1] > values[0] and rising(row := np.array([values]))[0]:
        values = relevance_of_distances(row)[0].tolist()
    return values
