"""`offramp status`"""

from typing import Any

from offramp.cli.options import GraphFlags, Json
from offramp.cli.output.results import print_rewirings
from offramp.cli.output.terminal import note, number, print_json, say
from offramp.engine.wording import counted


def command(flags: GraphFlags, json: Json = False) -> None:
    """Where the live graph stands: Z, the budget, lag, open alerts and any plan that waits."""
    from offramp.connector.neo4j.lease import read_status
    from offramp.engine.errors import OfframpError
    from offramp.worker.admin.live import database_of, lag_of, stored_state
    from offramp.worker.monitoring.status import status_json

    settings = flags.live()
    with database_of(settings) as database:
        state, worker = stored_state(database), read_status(database).writer
    if state.phase != "whole":
        note(f"The graph is partly written ({state.phase}), so these figures are not current.")
    try:
        lag = lag_of(settings, state)
    except OfframpError as error:
        note(f"The lag is unknown. {error}")
        lag = None
    status = status_json(settings, state) | {"lag": lag, "worker": worker}
    if json:
        print_json(status)
    else:
        print_status(status)


def print_status(status: dict[str, Any]) -> None:
    comparison = "no budget"
    if status["budget"] is not None:
        comparison = (
            f"{'within' if status['budget_met'] else 'OVER'} the budget of {status['budget']:g}"
        )
    style = "bold red" if status["budget_met"] is False else "bold"
    say(f"{status['graph']}: Z is {number(status['max_segregation'])}, {comparison}", style)
    facts = {
        "Items": "{items:,}, {harmful_items:,} harmful, {unlabelled_items:,} with no label",
        "Closed traps": "{closed_traps:,}",
        "Rewirings": "{active_rewirings:,} active",
        "Events": "{events:,} consumed, {rejected:,} refused",
        "Last write": "{age_seconds:,.0f} s ago",
    }
    facts = {name: text.format(**status) for name, text in facts.items()}
    paused = ", paused until `offramp resume`" if status["paused"] else ""
    facts["Mode"] = f"{status['mode'] or 'not yet run'}{paused}"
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


def _print_proposal(proposal: dict[str, Any]) -> None:
    steps = proposal["rewirings"]
    effect = f"{number(proposal['z_before'])} to {number(proposal['z_after'])}"
    say()
    say(f"{proposal['plan']} would take Z from {effect} with {counted(len(steps), 'rewiring')}")
    print_rewirings(steps, "--json shows them all.")
    say(f"To apply it: offramp approve {proposal['plan']}")
