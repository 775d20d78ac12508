"""Where a graph stands, for programs and for the page."""

import time
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, Literal

from offramp.connector.store.records import Change, Point, json_time
from offramp.connector.store.state import Proposal, State
from offramp.engine.results import json_number
from offramp.worker.config.settings import GraphSettings
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.alerts.monitor import AlertMonitor
from offramp.worker.monitoring.doubts import stored_doubts
from offramp.worker.web.page import View, snapshot
from offramp.worker.web.page.view import WORST

_COUNTS = (
    *("budget", "active_rewirings", "items", "harmful_items", "unlabelled_items", "closed_traps"),
    *("error_bound", "mode", "paused", "events", "rejected", "ignored", "pin"),
    *("max_outside_traps", "items_in_traps", "items_reaching_traps", "unmeasured_lists"),
    *("exposure", "exposure_share", "exposure_budget", "relevance_lost"),
)


def status_json(
    settings: GraphSettings, state: State, unattended_events: int | None = None
) -> dict[str, Any]:
    """Give `unattended_events` if no worker runs: how many events wait in the topic."""
    return {
        "graph": settings.graph,
        "max_segregation": json_number(state.max_segregation),
        "mean_segregation": json_number(state.mean_segregation),
        **{name: getattr(state, name) for name in _COUNTS},
        **verdict_json(state, unattended_events),
        "updated_at": json_time(state.updated_at),
        "age_seconds": max(time.time() - state.updated_at, 0.0),
        "escape": state.model.get("escape", 1),
        "exposure_age_seconds": _age(state.exposure_at),
        "exits": state.exits and asdict(state.exits),
        "exits_age_seconds": _age(state.assessed_at),
        "shortfall": state.shortfall and asdict(state.shortfall),
        "proposal": state.proposal and _proposal_json(state.proposal),
        "alerts": [alert.as_json() for alert in stored_alerts(settings, state)],
    }


def verdict_json(state: State, unattended_events: int | None = None) -> dict[str, Any]:
    """`budget_met` only compares figures with budgets. `all_clear` also needs no doubt to stand."""
    doubts = stored_doubts(state, unattended_events)
    met = state.budget_met()
    return {
        "budget_met": met,
        "all_clear": met and not doubts,
        "doubts": [asdict(doubt) for doubt in doubts],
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
    """Exposure and the exits are the state's, so that the loop does not wait for their solves."""
    state, (points, changes) = workspace.state, history
    figures = "exposure", "exposure_share", "relevance_lost", "exits", "unmeasured_lists"
    score = workspace.segregation.score(WORST, assess=False)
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
        doubts=stored_doubts(state),
        proposal=state.proposal,
        score=replace(score, **{name: getattr(state, name) for name in figures}),
        suspects=workspace.assessment.suspects if workspace.assessment else (),
        exposure_budget=state.exposure_budget,
        exposure_at=state.exposure_at,
        note=state.shortfall.message if state.shortfall else None,
    )


def _age(at: float | None) -> float | None:
    return None if at is None else max(time.time() - at, 0.0)


def _proposal_json(proposal: Proposal) -> dict[str, Any]:
    roles = "source", "removed", "added"
    return {
        "plan": proposal.plan,
        "at": json_time(proposal.at),
        "z_before": json_number(proposal.z_before),
        "z_after": json_number(proposal.z_after),
        "exposure_before": proposal.exposure_before,
        "exposure_after": proposal.exposure_after,
        "needed": proposal.unneeded_since is None,
        "rewirings": [
            {"number": number, **asdict(step)}
            | {f"{role}_title": proposal.titles.get(getattr(step, role)) for role in roles}
            for number, step in proposal.waiting().items()
        ],
    }
