"""`offramp replay`"""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from offramp.cli.commands.status import field_counts
from offramp.cli.options import EdgesFile, EventsFile, ItemsFile, Json, MitigationFlags, ModelFlags
from offramp.cli.output.results import print_exits, print_exposure, print_traps
from offramp.cli.output.terminal import (
    BUDGET_NOT_MET,
    note,
    number,
    print_doubts,
    print_json,
    print_table,
    progress,
    say,
)
from offramp.cli.reading import ReadFlags, read
from offramp.engine.errors import InputError

if TYPE_CHECKING:
    from offramp.connector.graph import Graph
    from offramp.worker.config.settings import Settings
    from offramp.worker.simulation.backtest import Backtest

BATCH_EVENTS = 100
_SHOWN = 10


def command(
    items: ItemsFile,
    edges: EdgesFile,
    events: EventsFile,
    mitigation: MitigationFlags,
    model: ModelFlags,
    reading: ReadFlags,
    batch: Annotated[int, Option(min=1, metavar="N", help="Events in a cycle.")] = BATCH_EVENTS,
    served_out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the served lists at the end.")
    ] = None,
    json: Json = False,
) -> None:
    """Backtest: run the worker's own loop over an event log, in memory."""
    from offramp.connector.export.exports import write_served
    from offramp.connector.export.tables import check_table

    settings = model.settings(**asdict(mitigation), **reading.event_settings())
    settings.require_budget()
    check_table(served_out, items, edges, events)
    began = time.perf_counter()
    graph = read(items, edges, settings, reading, events_follow=True)
    read_seconds = time.perf_counter() - began
    result = replay(graph, events, settings, batch)
    if served_out:
        write_served(result.pipeline.live.catalogue, served_out)
    document = result.as_json()
    if json:
        print_json(document | {"seconds": {"read": read_seconds, **document["seconds"]}})
    else:
        print_alerts(result)
        print_outcome(result)
    check_outcome(result, events, graph.listed)
    if document["budget_met"] is False:
        raise Exit(BUDGET_NOT_MET)


def replay(graph: "Graph", events: Path, settings: "Settings", batch: int) -> "Backtest":
    """Run the loop with a progress bar, and tell of the events that it refused."""
    from offramp.connector.ingest.files import read_events
    from offramp.connector.store.records import Reading
    from offramp.worker.simulation.backtest import backtest

    done = 0
    with progress(f"Replaying {events}") as advance:

        def report_progress(reading: Reading) -> None:
            nonlocal done
            done += reading.events
            advance(done, f"{done:,} events, Z {number(reading.max_segregation)}")

        result = backtest(
            graph, read_events(events), settings, batch=batch, progress=report_progress
        )
    for line, reason in result.rejections[:_SHOWN]:
        note(f"{events}, line {line}: {reason}")
    if (more := result.pipeline.state.inputs.rejected - _SHOWN) > 0:
        note(f"{events}: {more:,} more events were refused.")
    return result


def check_outcome(result: "Backtest", events: Path, listed: int) -> None:
    """Fail a replay that has tested next to nothing, however low its Z is."""
    from offramp.connector.ingest.files.read.fit import mismatch

    inputs = result.pipeline.state.inputs
    if 2 * inputs.rejected > inputs.events:
        line, reason = result.rejections[0]
        raise InputError(
            f"{events}: {inputs.rejected:,} of {inputs.events:,} events were refused, so this "
            f"replay says nothing of the budget. The first is on line {line}: {reason}"
        )
    if result.pipeline.settings.allow_mismatch:
        return
    if inputs.misread:
        raise InputError(f"{events}: {inputs.misread[0]}")
    if problem := mismatch(result.pipeline.live.catalogue, listed):
        raise InputError(f"After the replay of {events}, {problem} --allow-mismatch accepts that.")


def print_alerts(result: "Backtest") -> None:
    if fired := [alert for alert in result.alerts if alert.status == "firing"]:
        ends = {a.incident: result.batch(a.at) for a in result.alerts if a.status == "resolved"}
        rows = [
            (result.batch(a.at), ends.get(a.incident, "open"), a.kind, a.message) for a in fired
        ]
        print_table("Alerts", [">Batch", ">Until", "Kind", "Message"], rows)
        say()


def print_outcome(result: "Backtest") -> None:
    from offramp.worker.monitoring.clearance import clearance

    state, active = result.pipeline.state, len(result.pipeline.live.rewirings)
    inputs = state.inputs
    ignored = f", {inputs.ignored:,} ignored as outdated" if inputs.ignored else ""
    say(
        f"{inputs.events:,} events, {inputs.rejected:,} refused{ignored}, "
        f"in {result.seconds:.1f} s."
    )
    if inputs.unread_fields:
        say(f"Fields that were not read: {field_counts(inputs.unread_fields)}.")
    if result.pipeline.live.catalogue.model.reorder:
        reordered, made = state.scores.reordered_lists, result.rewired + result.undone
        say(f"Lists: {made:,} rewritten by plans, {reordered:,} reordered.")
    else:
        say(f"Rewirings: {result.rewired:,} made, {result.undone:,} undone, {active:,} active.")
    doubts = clearance(state).doubts
    against = "" if state.budget is None else f", against a budget of {state.budget:g}"
    doubted = ", but IN DOUBT" if doubts else ""
    say(f"Z is {number(state.scores.max_segregation)} at the end{against}{doubted}.", "bold")
    print_doubts(map(asdict, doubts))
    score = result.pipeline.live.segregation.score()
    print_traps(score)
    print_exposure(score)
    if state.exposure_budget:
        say(f"Its budget is {state.exposure_budget:g}.")
    print_exits(score)
    if state.control.shortfall:
        say(state.control.shortfall.message, "red")
