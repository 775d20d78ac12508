"""Where things stand now, and how they stood on earlier days."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from offramp.connector.store.reader import Window
from offramp.connector.store.records import Point
from offramp.worker.monitoring.status import stored_alerts
from offramp.worker.web.console.context import Context

_POINTS = 600
_DAYS = 366
_REDRAW_SECONDS = 15.0
_FEW = Window(0, 5)


def overview(context: Context) -> dict[str, Any]:
    worst, traps = context.reader.worst(_FEW), context.reader.traps(_FEW)
    context.fetch([*worst, *(name for trap in traps for name in trap.items[:3])])
    alerts = sorted(
        stored_alerts(context.graph.settings, context.state), key=lambda alert: -alert.at
    )
    return {"worst": worst, "traps": traps, "alerts": alerts, **_kept(context, _recent_charts)}


def history(context: Context) -> dict[str, Any]:
    return {"days": context.page(context.reader.days), **_kept(context, _daily_charts)}


def _kept(context: Context, draw: Callable[[Context], dict[str, Any]]) -> dict[str, Any]:
    """Drawing holds Python's lock, which the loop needs too. So all visitors share each drawing."""
    at, found = context.graph.drawn.get(draw.__name__, (0.0, None))
    if not found or time.monotonic() > at + _REDRAW_SECONDS:
        found = draw(context)
        context.graph.drawn[draw.__name__] = (
            time.monotonic(),
            found if any(found.values()) else None,
        )
    return dict(found)


def _recent_charts(context: Context) -> dict[str, Any]:
    # A worker whose console nobody opens is spared Matplotlib's memory and its import time.
    from offramp.worker.web.console.charts import over_time
    from offramp.worker.web.page.charts import timeline

    points, state = context.reader.points(_POINTS), context.state
    if points and state.updated_at > points[-1].at:  # No point is recorded while Z stands still.
        z = state.scores.max_segregation
        points.append(Point(at=state.updated_at, max_segregation=z, peak=z, active_rewirings=0))
    exposures = [(point.at, point.exposure) for point in points if point.exposure is not None]
    if points and state.measures.exposure is not None:  # It is measured after the last point.
        exposures.append((points[-1].at, state.measures.exposure))
    return {
        "timeline": timeline(points, "live", state.budget),
        "exposures": over_time(exposures, state.exposure_budget, "Exposure"),
    }


def _daily_charts(context: Context) -> dict[str, Any]:
    from offramp.worker.web.console.charts import over_time

    days = reversed(context.reader.days(Window(0, _DAYS)))
    exposures = [
        (datetime.fromisoformat(day.date).replace(tzinfo=UTC).timestamp(), day.exposure)
        for day in days
        if day.exposure is not None
    ]
    return {"exposures": over_time(exposures, None, "Exposure") if len(exposures) > 1 else None}
