"""`offramp run`"""

import threading
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from offramp.cli.commands.status import print_status, read_status_json
from offramp.cli.options import Json, MitigationFlags, ModelFlags
from offramp.cli.output.terminal import BUDGET_NOT_MET, print_json
from offramp.cli.signals import stopping

if TYPE_CHECKING:
    from offramp.connector.store.state import State
    from offramp.worker.config.settings import Settings


def command(
    mitigation: MitigationFlags,
    model: ModelFlags,
    until_idle: Annotated[
        bool, Option("--until-idle", help="Exit once all events are applied and planning is done.")
    ] = False,
    skip_gap: Annotated[
        bool, Option("--skip-gap", help="If events were lost, go on from the oldest one left.")
    ] = False,
    take_over: Annotated[
        bool, Option("--take-over", help="Displace a live worker of another group or topic.")
    ] = False,
    warm_standby: Annotated[
        bool,
        Option(
            "--warm-standby", help="Keep other workers' graphs in memory, to take over quickly."
        ),
    ] = False,
    http: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT|off", help="The console and metrics.", show_default="127.0.0.1:9464"
        ),
    ] = None,
    console: Annotated[
        bool, Option("--console", help="Print a one-time link that signs you in to the console.")
    ] = False,
    json: Json = False,
) -> None:
    """The worker: consume events, hold Z under the budget, and write the lists to Neo4j."""
    # Before the slow imports: a container's first process ignores a signal it does not handle.
    with stopping() as stop:
        from offramp.worker.config.sources import load_graphs
        from offramp.worker.monitoring import logs
        from offramp.worker.runtime.runner import RunOptions
        from offramp.worker.runtime.service import Service

        graphs = load_graphs(
            **asdict(model),
            **asdict(mitigation),
            http=http,
            warm_standby=warm_standby or None,
            console_token=console or None,
        )
        for settings in graphs:
            settings.require_budget()
        logs.configure(graphs[0].log_format)
        options = RunOptions(until_idle=until_idle, skip_gap=skip_gap, take_over=take_over)
        states = Service(graphs, options, stop).run()
    ends = [_status_at_end(s, states[s.graph], stop) for s in graphs if s.graph in states]
    if json:
        print_json({"graphs": ends})
    else:
        for end in ends:
            print_status(end)
    if not stop.is_set() and any(end["budget_met"] is False for end in ends):
        raise Exit(BUDGET_NOT_MET)


def _status_at_end(settings: "Settings", state: "State", stop: threading.Event) -> dict[str, Any]:
    """A worker that is told to stop waits for no server, so it does not know its lag."""
    from offramp.worker.monitoring.clearance import Surroundings
    from offramp.worker.monitoring.status import status_json
    from offramp.worker.runtime.connection import database_of

    if stop.is_set():
        return status_json(settings, state, Surroundings(worker=False, lag=None))
    with database_of(settings) as database:
        return read_status_json(settings, database)
