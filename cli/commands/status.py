"""`offramp status`"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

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
from offramp.engine.wording import UNKNOWN_EXPOSURE, counted, listed, percent, shortened

if TYPE_CHECKING:
    from offramp.connector.neo4j.database import Database
    from offramp.connector.store.state import State
    from offramp.worker.config.settings import Settings
    from offramp.worker.monitoring.clearance import Surroundings

_LOSERS = 5


def command(flags: GraphFlags, json: Json = False) -> None:
    """Where the live graph stands: Z, exposure, lag, open alerts and any plan that waits."""
    from offramp.worker.runtime.connection import database_of

    settings = flags.live()
    with database_of(settings) as database:
        status = read_status_json(settings, database)
    if json:
        print_json(status)
    else:
        print_status(status)


def read_status_json(settings: "Settings", database: "Database") -> dict[str, Any]:
    """The stored state, with what Kafka, the lease and the outbox add to it."""
    from offramp.connector.neo4j.lease import read_status
    from offramp.worker.monitoring.status import status_json
    from offramp.worker.runtime.connection import stored_state

    state, writer = stored_state(database), read_status(database).writer
    around = look_around(settings, database, state)
    return status_json(settings, state, around) | {"lag": around.lag, "worker": writer}


def look_around(settings: "Settings", database: "Database", state: "State") -> "Surroundings":
    """The surroundings of a state that has just been read, with the lag by Kafka's own count."""
    from offramp.engine.errors import OfframpError
    from offramp.worker.monitoring.clearance import read_surroundings
    from offramp.worker.monitoring.lag import lag_of, uses_kafka

    around, lag = read_surroundings(database), None
    try:
        if around.worker or uses_kafka(settings, state):
            lag = lag_of(settings, state.inputs)
    except OfframpError as error:
        note(f"The lag is unknown. {error}")
    return replace(around, lag=lag)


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
        if ordering := status["ordering"]:
            facts["Rewirings"] += f" by {ordering['plan']}"
    if status["relevance_lost"]:
        facts["Rewirings"] += f", at a cost of {percent(status['relevance_lost'])} of relevance"
    if (cap := status["policy"].get("max_relevance_loss")) is not None:
        facts["Rewirings"] += f", under a cap of {percent(cap)}"
    if status["backlog"]:
        facts["Plan"] = f"{counted(status['backlog'], 'list')} still to change"
    elif status["planning"] and status.get("worker"):
        facts["Plan"] = "one is being worked out"
    if status["unmeasured_lists"]:
        facts["Clicks"] = f"{counted(status['unmeasured_lists'], 'list')} with none measured"
    if status["passed_over"]:
        facts["Events"] += f", {status['passed_over']:,} passed over by `where`"
    if status["unread_fields"]:
        facts["Not read"] = field_counts(status["unread_fields"])
    paused = ", paused until `offramp resume`" if status["paused"] else ""
    facts["Mode"] = f"{status['mode'] or 'not yet run'}{paused}"
    if status["pin"]:
        facts["Pinned"] = described(status["pin"])
    if "worker" in status:
        facts["Worker"] = status["worker"] or "none is running"
        if status["lag"] is not None:  # Otherwise a doubt says so, or the site has no topic.
            facts["Lag"] = counted(status["lag"], "event")
    for name, text in facts.items():
        say(f"  {name:<14}{text}")
    if status["shortfall"]:
        say(status["shortfall"]["message"], "red")
    for alert in status["alerts"]:
        say(f"Alert {alert['kind']} since {alert['started_at']}: {alert['message']}", "yellow")
    if status["alerts"] and not status.get("worker"):
        say("Alerts stay as they are until a worker or a sync runs.")
    if status["proposal"]:
        _print_proposal(status["proposal"])


def field_counts(events: dict[str, int]) -> str:
    """Fields, each with the number of events that had it."""
    most_first = sorted(events, key=lambda name: -events[name])
    return listed([f"{name!r} ({counted(events[name], 'event')})" for name in most_first], 5)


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
    if len(categories := status["exposure_by_category"]) > 1:
        by_harm = sorted(categories.items(), key=lambda pair: -pair[1])
        say(f"By category: {listed([f'{name} {number(seen)}' for name, seen in by_harm], 8)}")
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
    if proposal["reordering"]:
        _print_orders(name, effect, proposal["reordering"])
        return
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


def _print_orders(name: str, effect: str, orders: dict[str, Any]) -> None:
    """A policy for all lists: its price, its effect, the items that lose most, and a sample."""

    lists = counted(orders["lists"], "list")

    def named(item: str) -> str:
        title = orders["titles"].get(item)
        return f"{item} ({shortened(title, 50)})" if title else item

    say(f"In the model, {name} would take Z from {effect} by reordering {lists}")
    if orders["relevance_lost"] is not None:
        price = f", at a price of {orders['price']:.3g}" if orders["price"] else ""
        say(f"It would lose {percent(orders['relevance_lost'])} of relevance{price}.")
    if views := orders["views"]:
        losers = (
            (named(item["id"]), kind, percent(1 - item["after"] / item["before"]))
            for kind, key in (("harmful", "losers"), ("neutral", "neutral_losers"))
            for item in views[key][:_LOSERS]
        )
        print_table("Items that lose most", ["Item", "Label", ">Views lost"], losers)
        say(
            f"{views['neutral_losing_half']:,} of {views['neutral_items']:,} neutral items lose "
            "over half of their views."
        )
    sample = (
        (
            named(one["source"]),
            " ".join(one["before"]),
            " ".join(one["after"]),
            f"{one['ndcg']:.3f}",
        )
        for one in orders["sample"]
    )
    print_table("A sample of the lists", ["List of", "Upstream", "Served", ">nDCG"], sample)
    say(f"To let the worker order all lists this way: offramp approve {name}")
    say(f"To turn it down: offramp reject {name}")


def _named(step: dict[str, Any], role: str) -> str:
    title = step[f"{role}_title"]
    return f"{step[role]} ({shortened(title, 60)})" if title else str(step[role])
