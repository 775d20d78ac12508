"""Each analysis of a log, from its file to its result. Commands and the API share these."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from offramp.connector.ingest.views.log import LogSource, ViewLog, open_log
from offramp.engine.arrays import Floats, Mask
from offramp.engine.errors import InputError
from offramp.engine.evidence.calibration import Calibration, calibrate
from offramp.engine.evidence.experiment import run_experiment
from offramp.engine.evidence.finding import Finding
from offramp.engine.evidence.trial import Trial
from offramp.engine.evidence.views import HOLDOUT, TREATED
from offramp.engine.evidence.visits import VisitReport, describe_visits
from offramp.engine.graph.catalogue import Catalogue

_Found = TypeVar("_Found", bound=Finding)
_ARMS = {"holdout": HOLDOUT, "treated": TREATED, "both": None}


def visits_of(catalogue: Catalogue, source: LogSource, top: int = 10) -> VisitReport:
    with open_log(source, _ids(catalogue)) as log:
        return _visits(catalogue, log, top)


def calibration_of(catalogue: Catalogue, source: LogSource, arm: str = "holdout") -> Calibration:
    """In the log of a trial, only the `arm` was shown the catalogue's served lists."""
    if arm not in _ARMS:
        raise InputError(f"--arm is {arm!r}, but must be holdout, treated or both.")
    with open_log(source, _ids(catalogue), arms=arm != "both") as log:
        return _with_notes(calibrate(log.parts(_ARMS[arm]), catalogue), log)


def trial_of(
    catalogue: Catalogue, source: LogSource, share: float, predicted: float | None = None
) -> Trial:
    """With a `share` of 0, equal arms are assumed."""
    with open_log(source, _ids(catalogue), arms=True, metrics=True) as log:
        if not log.has_arms:
            raise log.table.error(
                "no view has an arm. Log the `arm` that the re-ranker returns with each view, and "
                "name its column with --arm-column NAME."
            )
        return _trial(catalogue, log, share, predicted)


def visits_and_trial_of(
    catalogue: Catalogue, source: LogSource, share: float
) -> tuple[VisitReport, Trial | None]:
    """What all viewers saw, and the trial if the log has arms."""
    with open_log(source, _ids(catalogue)) as log:
        visits = _visits(catalogue, log, 10)
    if "arm" not in log.table.columns:
        return visits, None
    with open_log(source, _ids(catalogue), arms=True, metrics=True) as log:
        return visits, _trial(catalogue, log, share, None) if log.has_arms else None


def _visits(catalogue: Catalogue, log: ViewLog, top: int) -> VisitReport:
    harm, unlabelled = _harm(catalogue, log)
    found = describe_visits(
        log.parts(),
        [*catalogue.ids, *log.new_ids.to_list()],
        harm,
        unlabelled,
        _categories(catalogue, harm),
        escape=catalogue.model.escape,
        top=top,
    )
    return _with_notes(found, log)


def _trial(catalogue: Catalogue, log: ViewLog, share: float, predicted: float | None) -> Trial:
    found = run_experiment(
        log.parts(),
        *_harm(catalogue, log),
        share=share,
        escape=catalogue.model.escape,
        metrics=log.metrics,
        predicted=predicted,
    )
    if "viewer" not in log.table.columns:
        log.table.note("if viewers come back, the intervals are too narrow. Log their ids.")
    if not share and found.balanced:
        log.table.note("no --holdout was given, so the arms were taken to be meant as equal.")
    return _with_notes(found, log)


def _ids(catalogue: Catalogue) -> pl.Series:
    return pl.Series(list(catalogue.ids), dtype=pl.String)


def _harm(catalogue: Catalogue, log: ViewLog) -> tuple[Floats, Mask]:
    """An item that has been deleted since keeps its harm, as it was there when it was viewed."""
    labels = np.append(catalogue.labels, np.full(len(log.new_ids), np.nan))
    return catalogue.model.harm(labels), np.isnan(labels)


def _categories(catalogue: Catalogue, harm: Floats) -> dict[str, Floats]:
    """Each item's harm in each category that is harmful for some item."""
    items, found = np.arange(len(catalogue), dtype=np.int32), {}
    barred = {name.casefold() for name in catalogue.guard.barred_labels}
    for name in catalogue.categories.names():
        grades = np.zeros(len(harm))
        grades[: len(items)] = catalogue.categories.grades(name, items)
        grades = np.minimum(catalogue.model.harm(grades), harm)
        if name and name.casefold() not in barred and grades.any():
            found[name] = grades
    return found


def _with_notes(found: _Found, log: ViewLog) -> _Found:
    return replace(found, span=log.span, notes=log.notes)
