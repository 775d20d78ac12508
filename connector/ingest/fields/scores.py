"""From the numbers beside a ranking, best first, to the relevance that nDCG and τ use.

Each function takes a matrix with one row for each ranking.
"""

import re
from typing import Literal

import numpy as np

from offramp.connector.ingest.fields import names
from offramp.engine.arrays import Floats, Mask
from offramp.engine.policy.model import relevance_of_rank

Kind = Literal["similarity", "distance", "count"]
"""Higher is better; lower is better; or higher is better and repeats add up."""
KINDS: tuple[Kind, ...] = ("similarity", "distance", "count")
_DISTANCE = re.compile("distance|dist$|^dist(l|col|sq)|dissim|euclid|angular|hamming")
LONGER_THAN_CHANCE = 6
"""So many shuffled numbers are in order once in 720 times, so their order means something."""


def kind_by_name(field: str) -> Kind:
    name = names.plain_name(field).rstrip("0123456789")  # As in `distance_1`.
    if name in names.DISTANCE or _DISTANCE.search(name):
        return "distance"
    return "count" if names.is_count(field) else "similarity"


def rising(values: Floats) -> Mask:
    """Mark the rows that end higher than they start, and fall in at most one step of ten."""
    found: Mask = values[:, -1] > values[:, 0]
    if found.any():
        steps = np.diff(values[found])
        found[found] = 9 * (steps < 0).sum(axis=1) <= (steps > 0).sum(axis=1)
    return found


def unusable(scores: Floats) -> Mask:
    """Mark the rows that lack a score, or have a negative one and none above 0."""
    best = scores.max(axis=1)
    found: Mask = np.isnan(best) | ((best <= 0) & (scores.min(axis=1) < 0))
    return found


def relevance_of_scores(scores: Floats) -> Floats:
    """nDCG is a ratio within one list, so any scale will do if it starts at 0.

    A negative score is worth 0, and an unusable row takes its relevance from its ranks.

    >>> relevance_of_scores(np.array([[2.0, -1.0], [-1.0, -2.0]])).round(2).tolist()
    [[2.0, 0.0], [1.0, 0.63]]
    """
    return np.where(unusable(scores)[:, None], _by_rank(scores), np.maximum(scores, 0))


def relevance_of_distances(distances: Floats) -> Floats:
    """The relevance of the rank, lowered for an entry that is far.

    A distance has no natural zero of relevance, so the rank sets the scale. The cap
    1 − (d − first d) / largest |d| keeps τ from passing a far spare just because it comes next.

    >>> relevance_of_distances(np.array([[0.1, 0.2, 0.3], [0.1, 0.2, 0.9]])).round(2).tolist()
    [[1.0, 0.63, 0.33], [1.0, 0.63, 0.11]]
    """
    so_far = np.fmax.accumulate(distances, axis=1)
    scale = np.fmax(np.abs(so_far[:, :1]), np.abs(so_far[:, -1:]))
    cap = 1 - (so_far - so_far[:, :1]) / np.where(scale > 0, scale, 1)
    relevance: Floats = np.fmin(_by_rank(distances), np.maximum(cap, 0))
    return relevance


def _by_rank(values: Floats) -> Floats:
    return relevance_of_rank(np.arange(1, values.shape[1] + 1))
