"""Fitting the model to a log, and checking it on viewers that the fit has not seen.

A move to an entry of the served list is a click. Any other move is a search or a link from outside,
and starts a new walk. The model has no searches, so its visit is one such walk.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, blocks
from offramp.engine.errors import InputError
from offramp.engine.evidence.check import VisitFigures, predict, too_low
from offramp.engine.evidence.clicks import fit_clicks
from offramp.engine.evidence.finding import Finding
from offramp.engine.evidence.ratios import ViewerSums
from offramp.engine.evidence.views import Runs, Views, exits_and_returns
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.model import Model
from offramp.engine.wording import UNKNOWN_EXPOSURE, counted, percent

_OBSERVED = {
    "exposure": ("harm", "visits"),
    "exposure_share": ("harm", "views"),
    "mean_run": ("harmful", "runs"),
    "return_rate": ("returns", "exits"),
}
_FEW_CLICKS_A_PLACE = 400
"""With fewer, a weight's standard error is above 5 %."""
_SAME_LENGTH = 1.25


@dataclass(frozen=True, kw_only=True)
class Fit:
    clicks: tuple[float, ...]
    lean: float
    visit_length: float
    traffic: Floats = field(repr=False, compare=False)
    """How many walks started at each item."""
    lean_error: float


@dataclass(frozen=True, kw_only=True)
class Calibration(Finding):
    fit: Fit
    """To all viewers. The predictions come from a fit to the half that was not held out."""
    traffic: dict[str, Any] = field(repr=False, compare=False)
    """The columns `id` and `traffic` of all items, for a data frame."""
    visits: int
    viewers: int
    views: int
    """Of the items in the graph."""
    clicks: int
    """The moves that went to an entry of the served list."""
    held_out_viewers: int
    observed: VisitFigures
    """On the viewers that were held out."""
    predicted: dict[str, VisitFigures]
    """By the `defaults`, by the `current` settings, and by the `fitted` ones."""
    doubt: str | None
    """Set if the current settings state clearly less harm than was observed."""
    warnings: list[str]

    @property
    def settings(self) -> dict[str, Any]:
        fit = self.fit
        return {"clicks": list(fit.clicks), "lean": fit.lean, "visit_length": fit.visit_length}

    @property
    def walks_per_visit(self) -> float:
        return (self.views - self.clicks) / self.visits

    def summary(self) -> str:
        seen = f"A visit was observed to see {self.observed.exposure:,.3g} harmful items"
        stated = self.predicted["current"].exposure
        predicts = "cannot predict that" if stated is None else f"predicts {stated:,.3g}"
        verdict = ", and understates the harm" if self.doubt else ""
        return f"{seen}; the model in use {predicts}{verdict}."

    def as_json(self) -> dict[str, Any]:
        counts = ("visits", "viewers", "views", "clicks", "walks_per_visit", "held_out_viewers")
        return super().as_json() | {
            "settings": self.settings,
            **{name: getattr(self, name) for name in counts},
            "observed": self.observed._asdict(),
            "modelled": {name: figures._asdict() for name, figures in self.predicted.items()},
            "doubt": self.doubt,
            "warnings": self.warnings,
        }


class _Half:
    """What the fit needs of some viewers."""

    def __init__(self, size: int, slots: int) -> None:
        self.clicks: NDArray[np.int32] = np.zeros((size, slots), np.int32)
        self.starts = np.zeros(size)
        self.sums = ViewerSums()


def calibrate(parts: Iterable[Views], catalogue: Catalogue) -> Calibration:
    """Fit to a log whose viewers were shown the catalogue's served lists.

    The model says nothing of an item whose number is beyond the catalogue. Its view ends a walk,
    and is otherwise left out.
    """
    size, model = len(catalogue), catalogue.model
    lists = np.empty((size, model.slots), np.int32)
    for block in blocks(size):
        lists[block] = catalogue.served_targets(np.arange(size, dtype=np.int32)[block])
    halves = kept, held = _Half(size, model.slots), _Half(size, model.slots)
    for part in parts:
        _tally(part, lists, catalogue, halves)

    def total(name: str) -> int:
        return round(kept.sums.total(name) + held.sums.total(name))

    if not total("clicks"):
        raise InputError(
            "No view follows an item whose served list holds it, so there is no click to fit. "
            "Check that the rankings are those that these viewers were shown, and --slots."
        )
    if not (kept.sums.total("clicks") and held.sums.viewers):
        raise InputError(
            f"The log has {counted(kept.sums.viewers + held.sums.viewers, 'viewer')}, too few to "
            "fit on one half and check on the other. Give a longer log."
        )
    fit = _fit(halves, lists, catalogue)
    ratios = {name: held.sums.ratio(*sums) for name, sums in _OBSERVED.items()}
    predicted = _predictions(catalogue, _fit([kept], lists, catalogue), kept.sums)
    warnings = _warnings(fit, total("clicks"), total("moves"), total("outside"))
    return Calibration(
        fit=fit,
        traffic={"id": list(catalogue.ids), "traffic": fit.traffic.astype(np.int64)},
        visits=total("visits"),
        views=total("views"),
        clicks=total("clicks"),
        viewers=kept.sums.viewers + held.sums.viewers,
        held_out_viewers=held.sums.viewers,
        observed=VisitFigures(*(ratio and ratio.value for ratio in ratios.values())),
        predicted=predicted,
        doubt=too_low(predicted["current"], ratios),
        warnings=warnings + [UNKNOWN_EXPOSURE] * (predicted["current"].exposure is None),
    )


def _tally(part: Views, lists: Items, catalogue: Catalogue, halves: tuple[_Half, _Half]) -> None:
    known = part.items < len(lists)
    items = np.where(known, part.items, NO_ITEM)
    sources = np.where(known & (part.sources < len(lists)), part.sources, NO_ITEM)
    places = np.full(len(items), NO_ITEM, np.int32)
    for block in blocks(len(places)):
        found = lists[sources[block]] == items[block, None]
        served = found.any(axis=1) & (sources[block] != NO_ITEM)
        places[block] = np.where(served, found.argmax(axis=1), NO_ITEM)
    clicked: Mask = places != NO_ITEM
    walks, harm = np.cumsum(~clicked, dtype=np.int32), catalogue.harm[items] * known
    exits, returns = exits_and_returns(harm > 0, walks)
    columns = {
        "visits": part.by_viewer(part.opens_visit),
        "views": part.by_viewer(known),
        "outside": part.by_viewer(~known),
        "moves": part.by_viewer((sources != NO_ITEM) & (lists[sources, 0] != NO_ITEM)),
        "with_list": part.by_viewer(known & (lists[items, 0] != NO_ITEM)),
        "clicks": part.by_viewer(clicked),
        "harm": part.by_viewer(harm),
        "harmful": part.by_viewer(harm > 0),
        "runs": part.count_by_viewer(Runs.of(harm > 0, walks, catalogue.model.escape).starts),
        "exits": part.count_by_viewer(exits),
        "returns": part.count_by_viewer(returns),
    }
    for number, half in enumerate(halves):
        members: Mask = part.keys % np.uint64(2) == number
        own = members[part.viewers] & known
        half.sums.add(columns, members)
        np.add.at(half.clicks, (sources[own & clicked], places[own & clicked]), np.int32(1))
        half.starts += np.bincount(items[own & ~clicked], minlength=len(half.starts))


def _fit(halves: Sequence[_Half], lists: Items, catalogue: Catalogue) -> Fit:
    used = np.flatnonzero(np.any([half.clicks.any(axis=1) for half in halves], axis=0))
    clicks = np.asarray(sum(half.clicks[used] for half in halves), np.float64)
    targets = lists[used]
    found = fit_clicks(
        clicks, catalogue.harm[targets], targets != NO_ITEM, catalogue.model.discounts
    )
    # At an item with no list the model ends a walk by itself, so that says nothing of the length.
    chances = sum(half.sums.total("with_list") for half in halves)
    length = chances / max(chances - float(clicks.sum()), 1.0)
    return Fit(
        clicks=tuple(map(_rounded, found.weights)),
        lean=_rounded(found.lean),
        visit_length=_rounded(min(max(length, 1.0), 10_000.0)),
        traffic=np.sum([half.starts for half in halves], axis=0),
        lean_error=found.lean_error,
    )


def _predictions(catalogue: Catalogue, fit: Fit, sums: ViewerSums) -> dict[str, VisitFigures]:
    """Exposure is for a whole visit. A model whose length is a walk's describes one of several."""
    model, usual = catalogue.model, Model()
    walks = (sums.total("views") - sums.total("clicks")) / sums.total("visits")
    settings = ("clicks", "lean", "visit_length")
    predicted = {}
    for name, source, traffic in (
        ("defaults", usual, None),
        ("current", model, catalogue.traffic),
        ("fitted", fit, fit.traffic),
    ):
        chosen = replace(model, **{setting: getattr(source, setting) for setting in settings})
        graph = catalogue if source is model else _under(catalogue, chosen, traffic)
        figures, apart = predict(graph), abs(math.log(chosen.visit_length / fit.visit_length))
        if figures.exposure and apart < math.log(_SAME_LENGTH):
            figures = figures._replace(exposure=figures.exposure * walks)
        predicted[name] = figures
    return predicted


def _under(catalogue: Catalogue, model: Model, traffic: Floats | None) -> Catalogue:
    """The same served lists for other viewers."""
    data = catalogue.ids, catalogue.labels, catalogue.rankings, catalogue.deleted, traffic
    twin = Catalogue(model, *data)
    twin.restore(catalogue.all_swaps())
    if model.reorder:
        twin.restore_orders(catalogue.orders())
    return twin


def _warnings(fit: Fit, clicks: int, moves: int, outside: int) -> list[str]:
    warnings = []
    if outside:
        warnings.append(f"Left out {counted(outside, 'view')} of items that are not in the graph.")
    if 2 * clicks < moves:
        warnings.append(
            f"Only {percent(clicks / moves)} of the moves went to an entry of the served list. If "
            "the rest are not searches, then the rankings or --slots are not what viewers were "
            "shown, and the fit says little about them."
        )
    if clicks * min(fit.clicks) < _FEW_CLICKS_A_PLACE:
        warnings.append(
            f"With {counted(clicks, 'click')}, the smallest weight may be off by 10 % or more. "
            "A longer log gives a closer fit."
        )
    if fit.lean_error > 0.05:
        warnings.append(
            "The lean may be off by 10 % or more, as few clicks were on lists that hold both "
            "harmful and neutral entries."
        )
    return warnings


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
