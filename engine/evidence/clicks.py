"""The weights of a list's places, and the lean, from the clicks on served entries.

Each click is one choice among a list's entries, so this is a conditional logit. With w the weight
of a place, λ the lean and h an entry's harm:

    P(entry j) = w_j · (1 + (λ − 1) · h_j) / Σ_k w_k · (1 + (λ − 1) · h_k)
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from offramp.engine.arrays import Floats, Mask

_LEANS = (0.1, 100.0)
_PRIOR_ON_LOG_LEAN = 0.25
"""The precision of a normal prior around a lean of 1. It matters only where the log is silent."""


class ClickFit(NamedTuple):
    weights: Floats
    """They add up to 1, and do not grow with the rank, as the model demands."""
    lean: float
    lean_error: float
    """The standard error of the lean's logarithm, if clicks are independent."""


def fit_clicks(clicks: Floats, harm: Floats, filled: Mask, prior: Floats) -> ClickFit:
    """The most likely settings. The first three arrays have a row a list and a column a place.

    `prior` holds weights that count as one click a place, so that a place which nobody clicked
    keeps a weight above zero.
    """
    slots = clicks.shape[1]
    clicks = np.vstack([clicks, slots * prior / prior.sum()])
    harm = np.vstack([harm * filled, np.zeros(slots)])
    rest = np.vstack([filled, np.ones(slots)]) - harm
    by_list, by_place, total = clicks.sum(axis=1), clicks.sum(axis=0), clicks.sum()
    grades, which = np.unique(harm[clicks > 0], return_inverse=True)
    by_grade = np.bincount(which, clicks[clicks > 0])

    def unpacked(x: Floats) -> tuple[Floats, float]:
        """x holds the drops in log weight from place to place, and then the log of the lean."""
        return np.append(0.0, -np.cumsum(x[:-1])), float(np.exp(x[-1]))

    def loss(x: Floats) -> tuple[float, Floats]:
        log_weights, lean = unpacked(x)
        weights, appeal = np.exp(log_weights), 1 + (lean - 1) * grades
        on_harm = lean * (harm @ weights)
        sums = rest @ weights + on_harm
        value = by_place @ log_weights + by_grade @ np.log(appeal) - by_list @ np.log(sums)
        scale = by_list / sums
        to_places = by_place - weights * (scale @ rest + lean * (scale @ harm))
        to_lean = by_grade @ (lean * grades / appeal) - scale @ on_harm
        to_drops = -np.cumsum(to_places[::-1])[::-1][1:]
        value -= _PRIOR_ON_LOG_LEAN * x[-1] ** 2 / 2
        return -value / total, -np.append(to_drops, to_lean - _PRIOR_ON_LOG_LEAN * x[-1]) / total

    start = np.append(-np.diff(np.log(prior)), 0.0)
    bounds = [(0.0, 30.0)] * (slots - 1) + [(float(np.log(_LEANS[0])), float(np.log(_LEANS[1])))]
    best = minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-13, options={"maxiter": 999}
    ).x
    step = np.append(np.zeros(slots - 1), 1e-4)
    curvature = total * (loss(best + step)[1][-1] - loss(best - step)[1][-1]) / 2e-4
    log_weights, lean = unpacked(best)
    weights = np.exp(log_weights)
    return ClickFit(weights / weights.sum(), lean, max(curvature, _PRIOR_ON_LOG_LEAN) ** -0.5)
