"""The screens on which an operator decides: proposals, the relevance to spend, and the controls."""

from typing import Any

from starlette.exceptions import HTTPException

from offramp.worker.commands import preconditions
from offramp.worker.web.console.context import Context, number_in
from offramp.worker.web.console.forms import share_in

_SAMPLE_LISTS = 5
_CONFIRMED = "approve-all", "reject-all", "spend", "pause", "resume", "rollback"


def decide(context: Context) -> dict[str, Any]:
    proposal = context.state.control.proposal
    if proposal and (orders := proposal.reordering):
        sample = context.page_of(orders.sample, _SAMPLE_LISTS)
        losers = [*orders.views.losers, *orders.views.neutral_losers] if orders.views else []
        shown = (name for row in sample.rows for name in (row.source, *row.before, *row.after))
        context.fetch([*shown, *(row.id for row in losers)])
        return {"proposal": proposal, "sample": sample}
    page = context.page_of(list(proposal.waiting().items()) if proposal else [])
    context.fetch(name for _, step in page.rows for name in (step.source, step.removed, step.added))
    return {"proposal": proposal, "page": page}


def spend(context: Context) -> dict[str, Any]:
    curve, measures = context.state.notices.curve or {}, context.state.measures
    points, chart, chosen = curve.get("points", []), None, None
    if points:
        from offramp.worker.web.console.charts import trade_off

        now = None
        if measures.exposure is not None:
            now = measures.relevance_lost or 0.0, measures.exposure
        key = curve["at"], now and (round(now[0], 4), round(now[1], 2))
        if (kept := context.graph.drawn.get("trade_off", (0.0, (None, None)))[1])[0] != key:
            kept = key, trade_off(points, now)
            context.graph.drawn["trade_off"] = 0.0, kept
        asked, chart = number_in(context.query.get("percent")), kept[1]
        share = context.state.governance.policy.get("max_relevance_loss")
        chosen = _nearest(points[1:] or points, (share or 0.01) if asked is None else asked / 100)
        if shifts := chosen.get("shifts"):
            context.fetch(row["id"] for row in (*shifts["losers"], *shifts["neutral_losers"]))
    return {"curve": curve, "points": points, "chart": chart, "chosen": chosen}


def controls(context: Context) -> dict[str, Any]:
    barred = context.page_of(context.state.control.barred)
    context.fetch(barred.rows)
    return {"barred": barred}


def confirm(context: Context) -> dict[str, Any]:
    """What an action will do, with the form that does it."""
    action, state = context.query.get("action"), context.state
    if action not in _CONFIRMED:
        raise HTTPException(404, "There is no such action to confirm.")
    values: dict[str, Any] = {"action": action, "plan": context.query.get("plan") or None}
    if action.endswith("-all"):
        proposal = state.control.proposal
        if not proposal or proposal.plan != values["plan"]:
            raise HTTPException(409, "That plan no longer waits. See what does under Decide.")
        return values | {"proposal": proposal, "seen": None}
    if action == "spend":
        share, points = (
            share_in(context.query.get("percent")),
            (state.notices.curve or {}).get("points"),
        )
        near = _nearest(points, share) if points and share is not None else None
        return values | {"share": share, "near": near, "seen": preconditions.of_spending(state)}
    return values | {"seen": preconditions.of_pausing(state)}


def _nearest(points: list[dict[str, Any]], share: float) -> dict[str, Any]:
    return min(points, key=lambda point: abs(point["share"] - share))
