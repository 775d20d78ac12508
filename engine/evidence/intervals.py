"""The effect of a treatment on one ratio, with an interval that may be looked at every day.

The interval is the asymptotic confidence sequence of Waudby-Smith and others (arXiv 2103.06476),
around the logarithm of treated / holdout. With n viewers it reaches this many standard errors:

    √( 2 · (1 + 1 / (n·ρ²)) · ln(√(1 + n·ρ²) / α) )

That is 3 to 4 for most trials, where a single look at a date fixed in advance would need 1.96.
"""

import math
from dataclasses import dataclass

from scipy.special import stdtr, stdtrit

from offramp.engine.evidence.ratios import Ratio

ALPHA = 0.05
LEAST_VIEWERS = 30
"""A variance from fewer viewers than this is not trusted."""
_ROUNDING = 1e-9
"""Keeps a figure that is the same for every viewer from showing an effect in its last digit."""
_TIGHTEST_AT = 5000
"""The number of viewers at which the interval is narrowest, against one for a single look."""
_RHO_SQUARED = (-2 * math.log(ALPHA) + math.log(1 - 2 * math.log(ALPHA))) / _TIGHTEST_AT


@dataclass(frozen=True, kw_only=True)
class FixedSample:
    """Welch's t-test and its interval, which hold only for one look at a date fixed in advance."""

    low: float
    high: float
    p_value: float


@dataclass(frozen=True, kw_only=True)
class Effect:
    """`relative`, `low` and `high` are treated / holdout − 1, so −0.2 is a fifth less."""

    holdout: float
    treated: float
    relative: float | None
    low: float | None = None
    high: float | None = None
    """None where the log does not bound the effect."""
    fixed_sample: FixedSample | None = None

    @property
    def direction(self) -> int:
        """−1 or 1 if the interval lies wholly below or above no effect, and otherwise 0."""
        below = self.high is not None and self.high < 0
        return -1 if below else int(self.low is not None and self.low > 0)


def reach(viewers: float) -> float:
    """The half-width of the interval, in standard errors.

    >>> round(reach(5_000), 2), round(reach(1_000_000), 2)
    (3.04, 3.66)
    """
    scaled = viewers * _RHO_SQUARED
    return math.sqrt(2 * (1 + 1 / scaled) * math.log(math.sqrt(1 + scaled) / ALPHA))


def log_variance(holdout: Ratio, treated: Ratio) -> float:
    """The variance of ln(treated / holdout).

    Harm has a long tail. An arm that has not yet met its few heavy viewers has both a low mean and
    a low variance, and a small arm often is in that state. So the smaller arm is taken to vary
    at least as much, for its mean, as the larger one does.
    """
    small, large = sorted((holdout, treated), key=lambda arm: arm.viewers)
    own, other = (arm.viewers * arm.variance / arm.value**2 for arm in (small, large))
    return max(own, other) / small.viewers + other / large.viewers


def effect_of(holdout: Ratio, treated: Ratio, one_more: tuple[float, float]) -> Effect:
    """`one_more` is what one more contributing viewer would typically add to each arm's value."""
    known = holdout.value > 0 and treated.value >= 0
    relative = treated.value / holdout.value - 1 if known else None
    low = high = fixed = None
    if known and treated.value and min(holdout.viewers, treated.viewers) > 1:
        fixed = _fixed_sample(holdout, treated)
    fewest, most = sorted((holdout.contributors, treated.contributors))
    errors = reach(holdout.viewers + treated.viewers)
    values = holdout.value, treated.value
    if min(values) < 0 or not any(values) or most < LEAST_VIEWERS:
        pass
    elif fewest >= LEAST_VIEWERS and known and treated.value:
        width = errors * math.sqrt(log_variance(holdout, treated)) + _ROUNDING
        low, high = (treated.value / holdout.value * math.exp(w) - 1 for w in (-width, width))
    elif min(holdout.viewers, treated.viewers) >= LEAST_VIEWERS:
        (least_held, most_held), (least, most_treated) = (
            _bounds(arm, step, errors)
            for arm, step in zip((holdout, treated), one_more, strict=True)
        )
        low, high = least / most_held - 1, most_treated / least_held - 1 if least_held else None
    return Effect(
        holdout=holdout.value,
        treated=treated.value,
        relative=relative,
        low=low,
        high=high,
        fixed_sample=fixed,
    )


def _bounds(arm: Ratio, step: float, errors: float) -> tuple[float, float]:
    """Bounds on one arm's value that hold also if hardly any viewer contributes to it.

    This is the score interval of a Poisson count: the v with (value − v)² ≤ errors²·step·v.
    It lets a trial show a treatment that removes nearly all harm.
    """
    step = max(step, arm.variance / arm.value if arm.value else 0.0)
    middle = arm.value + errors**2 * step / 2
    high = middle + math.sqrt(max(middle**2 - arm.value**2, 0.0))
    return arm.value**2 / high, high


def _fixed_sample(holdout: Ratio, treated: Ratio) -> FixedSample | None:
    if not (variance := holdout.variance + treated.variance):
        return None

    def freedom(first: float, second: float) -> float:
        spread = first**2 / (holdout.viewers - 1) + second**2 / (treated.viewers - 1)
        return (first + second) ** 2 / spread

    logs = [arm.variance / arm.value**2 for arm in (holdout, treated)]
    width = float(stdtrit(freedom(*logs), 1 - ALPHA / 2)) * math.sqrt(sum(logs))
    statistic = abs(treated.value - holdout.value) / math.sqrt(variance)
    low, high = (treated.value / holdout.value * math.exp(w) - 1 for w in (-width, width))
    tail = float(stdtr(freedom(holdout.variance, treated.variance), -statistic))
    return FixedSample(low=low, high=high, p_value=2 * tail)
