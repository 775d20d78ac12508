"""Where a graph stands, for programs and for the page."""

import time
from dataclasses import asdict
from typing import Any

from offramp.connector.store.records import json_time
from offramp.connector.store.state import Proposal, ProposedOrders, State
from offramp.engine.results import json_number
from offramp.worker.config.settings import GraphSettings
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.alerts.monitor import AlertMonitor
from offramp.worker.monitoring.clearance import Surroundings, clearance


def status_json(
    settings: GraphSettings, state: State, around: Surroundings | None = None
) -> dict[str, Any]:
    return {
        "graph": settings.graph,
        **asdict(state.scores),
        "max_segregation": json_number(state.scores.max_segregation),
        "mean_segregation": json_number(state.scores.mean_segregation),
        **_picked(state, "mode", "budget", "exposure_budget"),
        **_picked(state.governance, "policy", "pin"),
        **_picked(state.inputs, "events", "rejected", "ignored", "passed_over", "unread_fields"),
        **_picked(state.measures, "exposure", "exposure_share", "relevance_lost"),
        **_picked(state.measures, "exposure_by_category", "unmeasured_lists"),
        **_picked(state.control, "paused", "planning", "backlog"),
        **clearance(state, around, settings.alert_lag_events).as_json(),
        "updated_at": json_time(state.updated_at),
        "age_seconds": max(time.time() - state.updated_at, 0.0),
        "escape": state.model.get("escape", 1),
        "exposure_age_seconds": _age(state.measures.exposure_at),
        "exits": state.measures.exits and asdict(state.measures.exits),
        "exits_age_seconds": _age(state.measures.assessed_at),
        "shortfall": state.control.shortfall and asdict(state.control.shortfall),
        "ordering": state.control.ordering and asdict(state.control.ordering),
        "proposal": state.control.proposal and _proposal_json(state.control.proposal),
        "alerts": [alert.as_json() for alert in stored_alerts(settings, state)],
    }


def stored_alerts(settings: GraphSettings, state: State) -> list[Alert]:
    """Those that were open at the last commit."""
    return AlertMonitor(settings, settings.graph, state.notices.alerts).open()


def _picked(record: object, *names: str) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _age(at: float | None) -> float | None:
    return None if at is None else max(time.time() - at, 0.0)


def _orders_json(orders: ProposedOrders, titles: dict[str, str]) -> dict[str, Any]:
    shown = "price", "lists", "relevance_lost", "views", "sample"
    return {name: value for name, value in asdict(orders).items() if name in shown} | {
        "titles": titles
    }


def _proposal_json(proposal: Proposal) -> dict[str, Any]:
    roles = "source", "removed", "added"
    return {
        "plan": proposal.plan,
        "at": json_time(proposal.at),
        "z_before": json_number(proposal.z_before),
        "z_after": json_number(proposal.z_after),
        "exposure_before": proposal.exposure_before,
        "exposure_after": proposal.exposure_after,
        "reordering": proposal.reordering and _orders_json(proposal.reordering, proposal.titles),
        "needed": proposal.unneeded_since is None,
        "rewirings": [
            {"number": number, **asdict(step)}
            | {f"{role}_title": proposal.titles.get(getattr(step, role)) for role in roles}
            for number, step in proposal.waiting().items()
        ],
    }
