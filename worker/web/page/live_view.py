"""The view of a graph that a pipeline holds."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from offramp.connector.store.records import Change, Point
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.clearance import clearance
from offramp.worker.pipeline.cycle import Pipeline
from offramp.worker.web.page.view import WORST, View, snapshot

_MEASURED = "exposure", "exposure_share", "relevance_lost", "exits", "unmeasured_lists"


def view_of(
    pipeline: Pipeline,
    history: tuple[list[Point], list[Change]] | None = None,
    alerts: Iterable[Alert] | None = None,
    source: Literal["live", "replay"] = "live",
) -> View:
    """By default with the stored history and the open alerts.

    Exposure and the exits are the state's, so that the loop does not wait for their solves.
    """
    live, state = pipeline.live, pipeline.state
    points, changes = history or pipeline.writer.store.history()
    score = live.segregation.score(WORST, assess=False)
    return snapshot(
        live.graph,
        live.segregation,
        name=live.name,
        budget=state.budget,
        points=points,
        changes=changes,
        alerts=pipeline.observer.alerts.open() if alerts is None else alerts,
        mode=state.mode,
        paused=state.control.paused,
        source=source,
        doubts=clearance(state).doubts,
        proposal=state.control.proposal,
        score=replace(score, **{name: getattr(state.measures, name) for name in _MEASURED}),
        suspects=pipeline.assessor.suspects,
        exposure_budget=state.exposure_budget,
        exposure_at=state.measures.exposure_at,
        note=state.control.shortfall.message if state.control.shortfall else None,
    )
