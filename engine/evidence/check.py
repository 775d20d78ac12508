"""The model's figures beside those of a log, and whether the model states too little harm."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from offramp.engine.arrays import Floats
from offramp.engine.evidence.ratios import Ratio
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.scoring.exposure import Exposure, exposure_is_known, total_exposure
from offramp.engine.wording import percent

CLEARLY_LESS = 0.8
"""A stated figure is too low if it is below this share of the observed one, and also more than
`STANDARD_ERRORS` away from it."""
STANDARD_ERRORS = 3


class VisitFigures(NamedTuple):
    """What can be both observed and predicted. A figure is None where nothing defines it."""

    exposure: float | None
    exposure_share: float | None
    mean_run: float | None
    """The harmful items in a run, which ends as Z's walks do, or with the visit."""
    return_rate: float | None
    """How often the next click of a viewer who has left for a neutral item is harmful."""


def predict(catalogue: Catalogue) -> VisitFigures:
    """The figures of the catalogue's served lists. Runs need no lists of neutral items."""
    exposure, harmful = Exposure(catalogue), catalogue.harm > 0
    backwards = exposure.transitions.walk.matrix().T

    def click(flow: Floats) -> Floats:
        return np.asarray(backwards @ flow, np.float64)

    at_harm = exposure.views * harmful
    flow, going_on = at_harm, 0.0
    for _ in range(catalogue.model.escape):
        flow = click(flow)
        going_on += float(flow[harmful].sum())
        flow = np.where(harmful, 0.0, flow)
    runs = float(at_harm.sum()) - going_on
    mean_run = float(at_harm.sum()) / runs if runs > 0 else None
    if not exposure_is_known(catalogue):
        return VisitFigures(None, None, mean_run, None)
    after_exit = click(np.where(harmful, 0.0, click(at_harm)))
    return VisitFigures(
        exposure.total,
        exposure.share,
        mean_run,
        float(after_exit[harmful].sum() / after_exit.sum()) if after_exit.any() else None,
    )


def change_of_exposure(catalogue: Catalogue) -> float | None:
    """The served lists' exposure over the upstream lists', minus 1. None if no list is changed."""
    if not len(catalogue.changed_lists()):
        return None
    before, after = total_exposure(catalogue.upstream_copy()), total_exposure(catalogue)
    return after / before - 1 if before and after is not None else None


def too_low(stated: VisitFigures, observed: Mapping[str, Ratio | None]) -> str | None:
    """Say where the model states clearly less harm than was observed, if it does anywhere."""
    wordings: dict[str, Callable[[float], str]] = {
        "exposure": lambda value: f"{value:,.3g} harmful items a visit",
        "exposure_share": lambda value: f"harm in {percent(value)} of views",
        "mean_run": lambda value: f"harmful runs of {value:,.3g} items",
    }
    for name, words in wordings.items():
        ours, real = getattr(stated, name), observed[name]
        if real is None or ours is None or ours >= CLEARLY_LESS * real.value:
            continue
        if real.value - ours > STANDARD_ERRORS * real.variance**0.5:
            return (
                f"The model states {words(ours)}, but real viewers saw {words(real.value)}. "
                "Z and exposure may be too low. Use the settings that `offramp calibrate` prints, "
                "and then run it again."
            )
    return None


def understatement(check: Mapping[str, Any]) -> str | None:
    """The doubt that a stored result of `calibrate` gives reason for, or None."""
    doubt: str | None = check.get("doubt")
    return doubt
