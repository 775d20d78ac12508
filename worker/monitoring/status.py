"""Where a graph stands, for programs and for the page."""

import time
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, Literal

from offramp.connector.store.records import Change, Point, json_time
from offramp.connector.store.state import Proposal, State
from offramp.engine.results import json_number
from offramp.worker.config.settings import GraphSettings
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.alerts.monitor import AlertMonitor
from offramp.worker.monitoring.page import View, snapshot

_COUNTS = (
    *("budget", "active_rewirings", "items", "harmful_items", "unlabelled_items", "closed_traps"),
    *("error_bound", "mode", "paused", "events", "rejected"),
)


def status_json(settings: GraphSettings, state: State) -> dict[str, Any]:
    return {
        "graph": settings.graph,
        "max_segregation": json_number(state.max_segregation),
        "mean_segregation": json_number(state.mean_segregation),
        **{name: getattr(state, name) for name in _COUNTS},
        "budget_met": None if state.budget is None else state.max_segregation <= state.budget,
        "updated_at": json_time(state.updated_at),
        "age_seconds": max(time.time() - state.updated_at, 0.0),
        "shortfall": state.shortfall and asdict(state.shortfall),
        "proposal": state.proposal and _proposal_json(state.proposal),
        "alerts": [alert.as_json() for alert in stored_alerts(settings, state)],
    }


def stored_alerts(settings: GraphSettings, state: State) -> list[Alert]:
    """Those that were open at the last commit."""
    return AlertMonitor(settings, settings.graph, state.alerts).open()


def view_of(
    workspace: Workspace,
    history: tuple[list[Point], list[Change]],
    alerts: Iterable[Alert],
    source: Literal["live", "replay"] = "live",
) -> View:
    state, (points, changes) = workspace.state, history
    return snapshot(
        workspace.graph,
        workspace.segregation,
        name=workspace.settings.graph,
        budget=state.budget,
        points=points,
        changes=changes,
        alerts=alerts,
        mode=state.mode,
        paused=state.paused,
        source=source,
        note=state.shortfall.message if state.shortfall else None,
    )


def _proposal_json(proposal: Proposal) -> dict[str, Any]:
    return asdict(proposal) | {
        "at": json_time(proposal.at),
        "z_before": json_number(proposal.z_before),
        "z_after": json_number(proposal.z_after),
    }
