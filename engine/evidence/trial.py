"""The result of a trial, and its verdict in words."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from offramp.engine.errors import InputError
from offramp.engine.evidence.finding import Finding
from offramp.engine.evidence.intervals import Effect
from offramp.engine.evidence.views import LONG_RUN
from offramp.engine.wording import listed, percent


class Measure(NamedTuple):
    title: str
    numerator: str
    denominator: str
    is_harm: bool


MEASURES = {
    "exposure": Measure("harm per visit", "harm", "visits", True),
    "exposure_share": Measure("harm per view", "harm", "views", True),
    "long_runs": Measure(f"runs of {LONG_RUN}+ per visit", "long_runs", "visits", True),
    "unlabelled_views": Measure("unlabelled views per visit", "unlabelled", "visits", True),
    "views": Measure("views per visit", "views", "visits", False),
    "visits": Measure("visits per viewer", "visits", "viewers", False),
}


class Arm(NamedTuple):
    viewers: int
    visits: int
    views: int


@dataclass(frozen=True, kw_only=True)
class Trial(Finding):
    """Every figure here is observed, except `predicted`."""

    holdout: Arm
    treated: Arm
    in_both_arms: int
    """Viewers, who are left out."""
    share: float
    """The share of viewers that the holdout should have."""
    size_p_value: float
    bias: str | None
    """Why the arms cannot be compared. There are then no effects."""
    effects: dict[str, Effect]
    """By the names of `MEASURES`, and then by those of the log's own numbers."""
    predicted: float | None
    """The relative change of exposure that the model had stated."""
    target: float
    """The change of exposure that `more_viewers` is for."""
    more_viewers: int | None
    """0 if the trial has its answer, and None if nothing can be said yet."""

    @property
    def balanced(self) -> bool:
        return self.bias is None

    @property
    def outcome(self) -> str:
        """`less_harm`, `more_harm`, `no_effect` (of the target's size), `undecided` or `biased`."""
        if self.bias:
            return "biased"
        if direction := self.effects["exposure"].direction:
            return "less_harm" if direction < 0 else "more_harm"
        return "no_effect" if self.more_viewers == 0 else "undecided"

    def summary(self) -> str:
        """The verdict, in one sentence."""
        if self.bias:
            return "The log is biased, so no effect is stated."
        harm = self.effects["exposure"]
        if harm.direction:
            size = f"{percent(abs(harm.relative))} " if harm.relative is not None else ""
            side = "less" if harm.direction < 0 else "more"
            found = f"Treated viewers saw {size}{side} harm per visit ({interval(harm)})"
            return f"{found}, {self._side_effects()}."
        if self.more_viewers is None:
            return "No answer yet: too few viewers have seen harm to compare the arms."
        size = f"a cut of {percent(-self.target)}"
        if self.more_viewers:
            so_far = "" if harm.low is None else f"harm per visit changed by {interval(harm)}, and "
            return (
                f"No answer yet: {so_far}about "
                f"{self.more_viewers:,} more viewers are needed to find or rule out {size}"
                f"{self._side_effects(clear_only=True)}."
            )
        return (
            f"No effect on harm was found ({interval(harm)}), which rules out {size}, "
            f"{self._side_effects()}."
        )

    def on_prediction(self) -> str | None:
        """What the model had predicted, and whether the trial bears it out."""
        if self.predicted is None:
            return None
        said = f"Modelled: a change of {signed(self.predicted)} in harm per visit"
        harm = self.effects.get("exposure")
        if not harm or harm.low is None or harm.high is None:
            return f"{said}."
        if self.predicted < harm.low:
            return f"{said}. The model promised more than real viewers got."
        beyond = self.predicted > harm.high
        return f"{said}{'. Real viewers got more' if beyond else ', which is in the interval'}."

    def as_json(self) -> dict[str, Any]:
        arms = {"holdout": self.holdout._asdict(), "treated": self.treated._asdict()}
        head = {"basis": "observed", "outcome": self.outcome, "balanced": self.balanced}
        figures = {name: value for name, value in asdict(self).items() if name != "span"}
        return head | figures | arms | super().as_json()

    def _side_effects(self, *, clear_only: bool = False) -> str:
        """The costs, and whatever could make a fall in harm per visit mean less than it seems."""
        changed = [
            f"{title_of(name)} {'fell' if effect.direction < 0 else 'rose'}"
            + (f" by {percent(abs(effect.relative))}" if effect.relative is not None else "")
            for name, effect in self.effects.items()
            if name != "exposure" and effect.direction
            if effect.direction > 0 or name not in MEASURES or not MEASURES[name].is_harm
        ]
        if clear_only:
            return f", while {listed(changed)}" if changed else ""
        if changed:
            return f"while {listed(changed)}"
        return f"with no clear change in views per visit ({interval(self.effects['views'])})"


def title_of(name: str) -> str:
    return MEASURES[name].title if name in MEASURES else f"{name} per visit"


def signed(change: float) -> str:
    """
    >>> signed(-0.204), signed(0.031)
    ('−20 %', '+3.1 %')
    """
    return ("−" if change < 0 else "+" if change else "") + percent(abs(change))


def interval(effect: Effect) -> str:
    if effect.low is None:
        return "too few viewers"
    if effect.high is None:
        return f"at least {signed(effect.low)}"
    return f"{signed(effect.low)} to {signed(effect.high)}"


def predicted_change(given: Any) -> float | None:
    """The relative change of exposure, from a number or from a plan as JSON.

    >>> predicted_change({"before": {"exposure": 4.0}, "after": {"exposure": 3.0}})
    -0.25
    """
    if given is None:
        return None
    try:
        if isinstance(given, Mapping):
            given = given["after"]["exposure"] / given["before"]["exposure"] - 1
        if -1 <= (change := float(given)) < math.inf:
            return change
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        pass
    raise InputError(
        "--predicted must be a plan that states the exposure before and after it, or a change "
        "such as -0.2 for a fifth less."
    )
