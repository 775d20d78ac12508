"""From a site's scores, on any scale, to the relevance that the rule works with.

These are the rules of `connector.ingest.fields.scores` for one short list. A test holds them equal.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from offramp.engine.arrays import Floats

_LARGEST = 1e300
"""A score from here on counts as missing, so that no sum overflows."""


def is_plain(scores: Floats) -> bool:
    """Whether scores never rise and are their own relevance, as those of most lists are."""
    falls = np.count_nonzero(scores[1:] <= scores[:-1]) == len(scores) - 1
    return bool(falls and scores[-1] >= 0 and scores[0] < _LARGEST)


def relevance(scores: Sequence[float]) -> Sequence[float]:
    """The relevance of each candidate, given their scores in upstream order, with NaN for none.

    A negative score is worth 0. Scores that rise down the list are distances. With a missing score,
    or with none above 0 and some below, the ranks give the relevance.

    >>> relevance([2.0, -1.0]), [round(value, 2) for value in relevance([-1.0, -2.0])]
    ([2.0, 0.0], [1.0, 0.63])
    """
    if not scores:
        return scores
    least, most = min(scores), max(scores)
    if math.isnan(sum(scores)) or most >= _LARGEST:
        return _by_rank(len(scores))
    if scores[-1] > scores[0] > -_LARGEST and _rising(scores):
        return _of_distances(scores)
    if least >= 0:
        return scores
    return [max(score, 0.0) for score in scores] if most > 0 else _by_rank(len(scores))


@lru_cache(maxsize=64)
def _by_rank(length: int) -> tuple[float, ...]:
    return tuple(1 / math.log2(1 + rank) for rank in range(1, length + 1))


def _rising(scores: Sequence[float]) -> bool:
    """Whether at most one step of ten falls."""
    steps = list(pairwise(scores))
    return 9 * sum(b < a for a, b in steps) <= sum(b > a for a, b in steps)


def _of_distances(distances: Sequence[float]) -> list[float]:
    """The relevance of the rank, capped by 1 − (d − first d) / largest |d|."""
    so_far = list(accumulate(distances, max))
    scale = max(abs(so_far[0]), abs(so_far[-1]))
    caps = (max(1 - (distance - so_far[0]) / scale, 0.0) for distance in so_far)
    return list(map(min, _by_rank(len(distances)), caps))
