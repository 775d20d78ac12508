"""Comparing the arms of a holdout. Every figure is a ratio of two sums over viewers."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from offramp.engine.arrays import Floats, Mask
from offramp.engine.evidence.intervals import (
    LEAST_VIEWERS,
    Effect,
    effect_of,
    log_variance,
    reach,
)
from offramp.engine.evidence.ratios import ViewerSums
from offramp.engine.evidence.trial import MEASURES, Arm, Trial
from offramp.engine.evidence.views import BOTH_ARMS, LONG_RUN, Runs, Views
from offramp.engine.wording import counted, percent

MISMATCH = 0.001
"""Arms whose sizes are less likely than this, under the share that was set, are biased."""
MOST_IN_BOTH = 0.01
"""Of the viewers. They are left out, and more would change who is left in each arm."""
MOST_VIEWS_IN_BOTH = 0.05
SMALLEST_EFFECT = -0.1
"""What a trial is sized to find, where the model has predicted nothing or too much."""
_LEAST_FOR_A_GUESS = 5
"""Viewers with harm in each arm, to say how many more are needed."""
_POWER = 0.84
"""The normal quantile of an 80 % chance to find an effect."""


def run_experiment(
    parts: Iterable[Views],
    harm: Floats,
    unlabelled: Mask,
    *,
    share: float | None,
    escape: int = 1,
    metrics: Sequence[str] = (),
    predicted: float | None = None,
) -> Trial:
    """`share` is that of the holdout, and `predicted` the model's relative change of exposure."""
    arms = ViewerSums(), ViewerSums(), ViewerSums()
    names = [f"{name} (log)" if name in MEASURES else name for name in metrics]
    for part in parts:
        seen = harm[part.items]
        runs = Runs.of(seen > 0, part.visits, escape)
        columns = {
            "viewers": np.ones(len(part.keys)),
            "visits": part.by_viewer(part.opens_visit),
            "views": part.by_viewer(np.ones(len(seen))),
            "harm": part.by_viewer(seen),
            "long_runs": part.count_by_viewer(runs.starts[runs.lengths >= LONG_RUN]),
            "unlabelled": part.by_viewer(unlabelled[part.items] & (seen == 0)),
        }
        for name, values in zip(names, part.metrics, strict=True):
            columns[f"sum of {name}"] = part.by_viewer(values)
        for number, sums in enumerate(arms):
            sums.add(columns, np.asarray(part.arms == number))
    return compare_arms(arms, share, names, predicted)


def compare_arms(
    arms: Sequence[ViewerSums],
    share: float | None,
    metrics: Sequence[str] = (),
    predicted: float | None = None,
) -> Trial:
    """`arms` holds the sums of the holdout, of the treated viewers, and of those in both."""
    from scipy import stats  # It takes a second to load, and `visits` does not need it.

    holdout, treated, both = arms
    viewers = max(holdout.viewers + treated.viewers, 1)
    p_value = float(stats.binomtest(holdout.viewers, viewers, share or 0.5).pvalue)
    bias, effects, more = _bias(arms, share, p_value), {}, None
    target = max(predicted, -0.99) if predicted and predicted < -0.001 else SMALLEST_EFFECT
    if not bias:
        wanted = {name: (m.numerator, m.denominator) for name, m in MEASURES.items()}
        wanted |= {name: (f"sum of {name}", "visits") for name in metrics}
        if not holdout.total("unlabelled") + treated.total("unlabelled"):
            del wanted["unlabelled_views"]
        effects = {name: _effect(holdout, treated, *sums) for name, sums in wanted.items()}
        if (low := effects["exposure"].low) is not None and target < min(low, SMALLEST_EFFECT):
            target = SMALLEST_EFFECT  # Less than was predicted may still be worth having.
        more = _more_viewers(holdout, treated, effects["exposure"], target)
    return Trial(
        holdout=_arm(holdout),
        treated=_arm(treated),
        in_both_arms=both.viewers,
        share=share or 0.5,
        size_p_value=p_value,
        bias=bias,
        effects=effects,
        predicted=predicted,
        target=target,
        more_viewers=more,
    )


def _arm(sums: ViewerSums) -> Arm:
    return Arm(sums.viewers, round(sums.total("visits")), round(sums.total("views")))


def _bias(arms: Sequence[ViewerSums], share: float | None, p_value: float) -> str | None:
    holdout, treated, both = (arm.viewers for arm in arms)
    views = arms[BOTH_ARMS].total("views") / sum(arm.total("views") for arm in arms)
    if both > MOST_IN_BOTH * (holdout + treated + both) or views > MOST_VIEWS_IN_BOTH:
        return (
            f"{counted(both, 'viewer')} of {holdout + treated + both:,}, with {percent(views)} of "
            "the views, are in both arms. Assign by the viewer's id that the log has, and keep "
            "the salt and the share fixed. --since leaves out the time before a change."
        )
    if not (holdout and treated):
        empty = "treated arm" if holdout else "holdout"
        return f"The {empty} has no viewer. Log the views of both arms."
    if p_value >= MISMATCH:
        return None
    found = f"The holdout has {holdout:,} of {holdout + treated:,} viewers"
    if not share:
        return f"{found}, but equal arms were assumed. Give the share that was set with --holdout."
    return (
        f"{found}, where a share of {share:g} would give about {share * (holdout + treated):,.0f}. "
        "Find where viewers of one arm are lost or added, such as a cache or a filter for bots."
    )


def _effect(holdout: ViewerSums, treated: ViewerSums, numerator: str, denominator: str) -> Effect:
    first, second = (arm.ratio(numerator, denominator) for arm in (holdout, treated))
    assert first and second
    total = holdout.total(numerator) + treated.total(numerator)
    typical = (holdout.squares(numerator) + treated.squares(numerator)) / total if total else 0.0
    one_more = typical / holdout.total(denominator), typical / treated.total(denominator)
    return effect_of(first, second, one_more)


def _more_viewers(
    holdout: ViewerSums, treated: ViewerSums, effect: Effect, target: float
) -> int | None:
    """How many more viewers it takes until the interval leaves out either no effect or `target`.

    It is 0 if it already does, and None if too few viewers saw harm to tell.
    """
    low, high = effect.low, effect.high
    if effect.direction or (low is not None and high is not None and not low <= target <= high):
        return 0
    first, second = (arm.ratio("harm", "visits") for arm in (holdout, treated))
    assert first and second
    if min(first.contributors, second.contributors) < _LEAST_FOR_A_GUESS:
        return None
    viewers = first.viewers + second.viewers
    wanted, seen = math.log1p(target), math.log(second.value / first.value)
    spread, needed = viewers * log_variance(first, second), float(viewers)
    # The second bound counts where the trial has its planned size, and its estimate lies between.
    further = max(abs(seen), abs(seen - wanted))
    fewest = min(first.viewers, second.viewers, max(first.contributors, second.contributors))
    for _ in range(5):
        errors = max((reach(needed) + _POWER) / abs(wanted), reach(needed) / further)
        needed = max(spread * errors**2, viewers * LEAST_VIEWERS / fewest, viewers + 1)
    more = needed - viewers
    step = 10 ** max(int(math.log10(more)) - 1, 0)
    return int(math.ceil(more / step) * step)
