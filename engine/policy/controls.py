"""How much to mitigate, how fast, and for which viewers."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from offramp.engine.policy.declaration import normalise, setting
from offramp.engine.policy.kinds import Kind, choice, number, text, whole

Mode = Literal["observe", "propose", "enforce"]

BUDGETS = "Budgets"
MITIGATION = "Mode and limits"
HOLDOUT = "Holdout"
SWAPS_PER_PLAN = 1000


def _liftable(kind: Kind, help: str, section: str) -> Any:
    return setting(None, kind, help, section=section, liftable=True)


@dataclass(frozen=True, kw_only=True)
class Controls:
    """The budgets, the mode, the limits and the holdout. None is no budget, or no limit."""

    max_relevance_loss: float | None = _liftable(
        number(least=0, below=1, metavar="SHARE"),
        "The relevance to spend on lowering exposure, as a share of nDCG: 0.008 is 0.8 %.",
        BUDGETS,
    )
    budget: float | None = _liftable(
        number(least=1, metavar="Z"), "The largest segregation allowed, in clicks.", BUDGETS
    )
    exposure_budget: float | None = _liftable(
        number(above=0), "The most harmful items that a visit may see on average.", BUDGETS
    )
    mode: Mode = setting(
        "enforce",
        choice(*get_args(Mode)),
        "Only score and alert, let plans wait for approval, or apply them.",
        section=MITIGATION,
    )
    strategy: str = setting(
        "smooth", choice("smooth", "greedy"), "How swaps are chosen.", section=MITIGATION
    )
    max_per_plan: int | None = _liftable(
        whole(1),
        f"The most rewirings in one plan. If not set, {SWAPS_PER_PLAN:,} swaps, and any amount of "
        "reordering.",
        MITIGATION,
    )
    max_per_hour: int | None = _liftable(
        whole(1), "The most rewirings made in an hour.", MITIGATION
    )
    max_active: int | None = _liftable(
        whole(1), "The most rewirings served at one time.", MITIGATION
    )
    holdout: float = setting(
        0.0,
        number(least=0, below=1, metavar="SHARE"),
        "The share of viewers who get the upstream lists, for comparison.",
        section=HOLDOUT,
    )
    holdout_salt: str = setting(
        "", text(), "Another text draws other viewers into the holdout.", section=HOLDOUT
    )

    def __post_init__(self) -> None:
        normalise(self, Controls)

    @property
    def swaps_per_plan(self) -> int:
        """`max_per_plan` as it applies to swaps."""
        return self.max_per_plan or SWAPS_PER_PLAN
