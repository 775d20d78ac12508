"""`offramp status`"""

from typing import Any

from offramp.cli.options import GraphFlags, Json
from offramp.cli.output.terminal import (
    against_budget,
    note,
    number,
    print_doubts,
    print_json,
    print_table,
    say,
)
from offramp.engine.results import Exits
from offramp.engine.wording import UNKNOWN_EXPOSURE, counted, percent, shortened


def command(flags: GraphFlags, json: Json = False) -> None:
    """Where the live graph stands: Z, exposure, lag, open alerts and any plan that waits."""
    from offramp.connector.neo4j.lease import read_status
    from offramp.engine.errors import OfframpError
    from offramp.worker.admin.live import lag_of
    from offramp.worker.monitoring.status import status_json
    from offramp.worker.runtime.connection import database_of, stored_state
    from offramp.worker.runtime.outbox_relay import uses_kafka

    settings = flags.live()
    with database_of(settings) as database:
        state, worker = stored_state(database), read_status(database).writer
    try:
        lag = lag_of(settings, state.inputs) if worker or uses_kafka(settings, state) else None
    except OfframpError as error:
        note(f"The lag is unknown. {error}")
        lag = None
    status = status_json(settings, state, None if worker else lag or 0) | {
        "lag": lag,
        "worker": worker,
    }
    if json:
        print_json(status)
    else:
        print_status(status)


def print_status(status: dict[str, Any]) -> None:
    from offramp.worker.config.stored_policy import described

    z, budget = status["max_segregation"], status["budget"]
    comparison = against_budget(budget, z is not None and z <= (budget or 0), status["doubts"])
    style = "bold red" if status["budget_met"] is False else "bold"
    say(f"{status['graph']}: Z is {number(status['max_segregation'])}, {comparison}", style)
    _print_viewers(status, style)
    print_doubts(status["doubts"])
    facts = {
        "Items": "{items:,}, {harmful_items:,} harmful, {unlabelled_items:,} with no label",
        "Closed traps": "{closed_traps:,}",
        "Rewirings": "{active_rewirings:,} active",
        "Events": "{events:,} consumed, {rejected:,} refused, {ignored:,} ignored as outdated",
        "Last write": "{age_seconds:,.0f} s ago",
    }
    facts = {name: text.format(**status) for name, text in facts.items()}
    if status["closed_traps"] and status["items_in_traps"] is not None:
        facts["Closed traps"] += (
            ", with {items_in_traps:,} harmful items inside and {items_reaching_traps:,} that can "
            "reach one. With them as dead ends, Z is {max_outside_traps:,.2f}"
        ).format(**status)
    if status["policy"].get("reorder"):
        facts["Rewirings"] = f"{counted(status['reordered_lists'], 'list')} reordered"
    if status["relevance_lost"]:
        facts["Rewirings"] += f", at a cost of {percent(status['relevance_lost'])} of relevance"
    if status["unmeasured_lists"]:
        facts["Clicks"] = f"{counted(status['unmeasured_lists'], 'list')} with none measured"
    paused = ", paused until `offramp resume`" if status["paused"] else ""
    facts["Mode"] = f"{status['mode'] or 'not yet run'}{paused}"
    if status["pin"]:
        facts["Pinned"] = described(status["pin"])
    if "worker" in status:
        facts["Worker"] = status["worker"] or "none is running"
        facts["Lag"] = "unknown" if status["lag"] is None else f"{status['lag']:,} events"
    for name, text in facts.items():
        say(f"  {name:<14}{text}")
    if status["shortfall"]:
        say(status["shortfall"]["message"], "red")
    for alert in status["alerts"]:
        say(f"Alert {alert['kind']} since {alert['started_at']}: {alert['message']}", "yellow")
    if status["proposal"]:
        _print_proposal(status["proposal"])


def _print_viewers(status: dict[str, Any], style: str) -> None:
    """Exposure and the exits, each with its age."""
    exposure, budget, age = (status[f"exposure{end}"] for end in ("", "_budget", "_age_seconds"))
    if age is None:
        say("Exposure has not been measured yet.")
    elif exposure is None:
        say(UNKNOWN_EXPOSURE, style if budget else "")
    else:
        against = against_budget(budget, exposure <= (budget or 0), status["doubts"])
        seen = f"{number(exposure)} harmful items a visit ({percent(status['exposure_share'])})"
        say(f"Exposure is {seen}, {against}, as of {age:,.0f} s ago", style if budget else "")
    if status["exits"]:
        say(
            f"{Exits(**status['exits']).sentence()} As of {status['exits_age_seconds']:,.0f} s ago."
        )


def _print_proposal(proposal: dict[str, Any]) -> None:
    steps, name = proposal["rewirings"], proposal["plan"]
    effect = f"{number(proposal['z_before'])} to {number(proposal['z_after'])}"
    if proposal["exposure_after"] is not None:
        before, after = number(proposal["exposure_before"]), number(proposal["exposure_after"])
        effect += f", and exposure from {before} to {after},"
    say()
    if proposal["needed"]:
        say(f"{name} would take Z from {effect} with {counted(len(steps), 'rewiring')}")
    else:
        say(f"{name} is still open, though no budget needs it at the moment")
    rows = (
        (
            step["number"],
            _named(step, "source"),
            step["rank"],
            _named(step, "removed"),
            _named(step, "added"),
            f"{step['ndcg']:.3f}",
        )
        for step in steps
    )
    print_table(None, [">No.", "In the list of", ">Rank", "Remove", "Add", ">nDCG"], rows)
    say(f"To apply it: offramp approve {name}")
    say(f"To turn some down: offramp reject {name} --only NUMBERS")


def _named(step: dict[str, Any], role: str) -> str:
    title = step[f"{role}_title"]
    return f"{step[role]} ({shortened(title, 60)})" if title else str(step[role])
