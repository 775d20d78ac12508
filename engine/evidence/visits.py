"""What viewers saw. It needs only each item's harm and the log."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, Offsets, largest
from offramp.engine.evidence.finding import Finding
from offramp.engine.evidence.views import LONG_RUN, Runs, Views, exits_and_returns
from offramp.engine.wording import counted, percent

MOST_AFFECTED = 0.01
_RUN_CLASSES = (1, 2, 3, LONG_RUN, 10, 20, 50)
"""The shortest run of each class."""
_PRIOR_VIEWERS = 10
"""To be ranked, an item's stay is drawn towards the mean, as if so many more viewers had that.
Otherwise the list would hold only items that one viewer saw at the start of one long run."""


class _HarmfulItems(NamedTuple):
    """Every harmful item, by columns."""

    numbers: Items
    views: Offsets
    reach: Offsets
    """How many viewers saw it."""
    stay: Floats
    """The mean number of harmful views from this item to the end of the run. NaN with no view."""


@dataclass(frozen=True, kw_only=True)
class VisitReport(Finding):
    """Every figure here is observed."""

    visits: int
    viewers: int
    views: int
    exposure: float
    """The harm seen in a visit, on average."""
    exposure_share: float
    """The same as a share of the views."""
    exposure_by_category: dict[str, float]
    harmful_views: int
    unlabelled_views: int
    visits_with_harm: int
    viewers_with_harm: int
    escape: int
    """How many neutral items in a row end a run."""
    runs: list[dict[str, int | None]]
    """How many runs have `shortest` to `longest` harmful items, and their views."""
    mean_run: float | None
    longest_run: int
    return_rate: float | None
    """How often the next click of a viewer who has left for a neutral item is harmful."""
    top_percent_share: float | None
    """The share of all harm that the most affected 1 % of viewers saw."""
    most_viewed: list[dict[str, Any]]
    longest_stays: list[dict[str, Any]]
    harmful_items: dict[str, Any] = field(repr=False, compare=False)
    """The columns `id`, `views`, `reach` and `stay` of all harmful items, for a data frame."""

    def summary(self) -> str:
        return (
            f"Observed in {counted(self.visits, 'visit')} of {counted(self.viewers, 'viewer')}: "
            f"a visit saw {self.exposure:,.3g} harmful items, {percent(self.exposure_share)} of "
            "its views."
        )

    def as_json(self) -> dict[str, Any]:
        names = (each.name for each in fields(self) if each.name not in ("harmful_items", "span"))
        return {"basis": "observed"} | {n: getattr(self, n) for n in names} | super().as_json()


@dataclass
class _Counts:
    visits: int = 0
    viewers: int = 0
    visits_with_harm: int = 0
    exits: int = 0
    returns: int = 0


def describe_visits(
    parts: Iterable[Views],
    ids: Sequence[str],
    harm: Floats,
    unlabelled: Mask,
    categories: Mapping[str, Floats],
    *,
    escape: int = 1,
    top: int = 10,
) -> VisitReport:
    """`harm`, `unlabelled` and each category's harm are by item. The log must have a view."""
    size, counts = len(harm), _Counts()
    views, reach, stays = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size)
    run_counts, affected = np.zeros(1, np.int64), []
    for part in parts:
        seen = harm[part.items]
        runs = Runs.of(seen > 0, part.visits, escape)
        harmful = part.items[runs.places]
        views += np.bincount(part.items, minlength=size)
        stays += np.bincount(harmful, runs.remaining(), size)
        pairs = _distinct(part.viewers[runs.places].astype(np.int64) * size + harmful)
        reach += np.bincount(pairs % size, minlength=size)
        more = np.bincount(runs.lengths, minlength=len(run_counts))
        more[: len(run_counts)] += run_counts
        run_counts = more
        own = part.by_viewer(seen)
        affected.append(own[own > 0])
        exits, returns = exits_and_returns(seen > 0, part.visits)
        counts.visits += int(part.opens_visit.sum())
        counts.viewers += len(part.keys)
        counts.visits_with_harm += len(_distinct(part.visits[runs.starts].astype(np.int64)))
        counts.exits += len(exits)
        counts.returns += len(returns)

    numbers = np.flatnonzero(harm > 0).astype(np.int32)
    with np.errstate(invalid="ignore"):
        items = _HarmfulItems(numbers, views[numbers], reach[numbers], (stays / views)[numbers])
    total, harmful_views, runs_in_all = float(views @ harm), items.views.sum(), run_counts.sum()
    by_viewer = np.concatenate(affected)
    columns = {"views": items.views, "reach": items.reach, "stay": items.stay}
    by_category = {name: float(views @ own) / counts.visits for name, own in categories.items()}
    return VisitReport(
        visits=counts.visits,
        viewers=counts.viewers,
        visits_with_harm=counts.visits_with_harm,
        views=int(views.sum()),
        exposure=total / counts.visits,
        exposure_share=total / int(views.sum()),
        exposure_by_category=dict(sorted(by_category.items(), key=lambda c: (-c[1], c[0]))),
        harmful_views=int(harmful_views),
        unlabelled_views=int(views[unlabelled].sum()),
        viewers_with_harm=len(by_viewer),
        escape=escape,
        runs=_run_classes(run_counts),
        mean_run=float(harmful_views / runs_in_all) if runs_in_all else None,
        longest_run=len(run_counts) - 1,
        return_rate=counts.returns / counts.exits if counts.exits else None,
        top_percent_share=_top_share(by_viewer, counts.viewers),
        most_viewed=_rows(items, ids, items.views.astype(np.float64), top),
        longest_stays=_rows(items, ids, _shrunk_stays(items), top),
        harmful_items={"id": [ids[item] for item in numbers.tolist()], **columns},
    )


def _distinct(values: Offsets) -> Offsets:
    """As `np.unique`, which is several times slower on many distinct integers."""
    values = np.sort(values)
    return np.compress(np.diff(values, prepend=-1) != 0, values)


def _run_classes(counts: Offsets) -> list[dict[str, int | None]]:
    views = counts * np.arange(len(counts))
    return [
        {
            "shortest": low,
            "longest": end and end - 1,
            "runs": int(counts[low:end].sum()),
            "views": int(views[low:end].sum()),
        }
        for low, end in zip(_RUN_CLASSES, (*_RUN_CLASSES[1:], None), strict=True)
        if low < len(counts)
    ]


def _top_share(harms: Floats, viewers: int) -> float | None:
    """`harms` leaves out the viewers who saw none."""
    most = max(round(MOST_AFFECTED * viewers), 1)
    harms = np.sort(harms)
    return float(harms[-most:].sum() / harms.sum()) if len(harms) else None


def _shrunk_stays(items: _HarmfulItems) -> Floats:
    stays = np.nan_to_num(items.stay)
    mean = float(stays @ items.views) / max(int(items.views.sum()), 1)
    shrunk = (stays * items.reach + mean * _PRIOR_VIEWERS) / (items.reach + _PRIOR_VIEWERS)
    return np.where(items.views > 0, shrunk, 0.0)


def _rows(
    items: _HarmfulItems, ids: Sequence[str], order: Floats, top: int
) -> list[dict[str, Any]]:
    return [
        {
            "id": ids[items.numbers[at]],
            "views": int(items.views[at]),
            "reach": int(items.reach[at]),
            "stay": float(items.stay[at]),
        }
        for at in largest(order, top)
        if items.views[at]
    ]
