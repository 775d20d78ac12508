"""`offramp sync`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Exit, Option

from offramp.cli.commands.status import print_status, read_status_json
from offramp.cli.options import AsOf, Json, MitigationFlags, ModelFlags, Yes, parse_time
from offramp.cli.output.terminal import BUDGET_NOT_MET, confirm, note, print_json, progress, say
from offramp.cli.reading import ReadFlags, read
from offramp.cli.requests import AuditFlags

if TYPE_CHECKING:
    from offramp.connector.ingest.snapshots import Difference, Snapshot
    from offramp.worker.config.settings import Settings


def command(
    mitigation: MitigationFlags,
    model: ModelFlags,
    reading: ReadFlags,
    who: AuditFlags,
    first: Annotated[
        Path | None, Argument(metavar="[ITEMS]", help="Or either table, if it comes alone.")
    ] = None,
    second: Annotated[Path | None, Argument(metavar="[EDGES]")] = None,
    items: Annotated[Path | None, Option(metavar="FILE", help="The items table, by name.")] = None,
    edges: Annotated[Path | None, Option(metavar="FILE", help="The edges table, by name.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what differs, and stop.")] = False,
    max_loss: Annotated[
        float,
        Option(min=0, max=1, metavar="SHARE", help="Ask before removing more of the graph."),
    ] = 0.2,
    as_of: AsOf = None,
    yes: Yes = False,
    json: Json = False,
) -> None:
    """Bring the live graph in line with a snapshot, writing only what differs."""
    if bool(first) == bool(items or edges):
        raise BadParameter("give ITEMS and EDGES, or one of them.")
    moment = parse_time(as_of)

    from offramp.connector.neo4j.lease import read_status
    from offramp.engine.labels.harm import HarmRules
    from offramp.worker.admin.sync import Sync, summary, with_newer_events
    from offramp.worker.config.stored_policy import for_sync, with_policy
    from offramp.worker.graph.audit import this_user
    from offramp.worker.runtime.connection import database_of

    settings = model.live(**asdict(mitigation))
    with database_of(settings) as database:
        found = read_status(database)
        policy = for_sync(settings, found.governance)
        given = reading.options(settings).harmful_labels
        labels = HarmRules(harmful_labels=given or found.governance.file_labels)
        like_stored = with_policy(settings, policy, labels)
        snapshot = _read(first, second, items, edges, like_stored, reading)
        if moment is not None:
            snapshot = with_newer_events(snapshot, like_stored, moment)
        if found.writer and any(value is not None for value in asdict(mitigation).values()):
            note("A worker is running, so its own budget, mode and limits apply.")

        def check(difference: "Difference") -> None:
            if loss := difference.large_loss(max_loss):
                note(f"This snapshot would {loss}. Is it complete?")
                if not dry_run:
                    confirm("Sync it anyway?", yes=yes)

        sync = Sync(database=database, settings=settings, snapshot=snapshot, check=check)
        if dry_run:
            with progress("Comparing with Neo4j"):
                difference = sync.compare()
            check(difference)
            status = None
        else:
            with progress("Syncing", 1) as sync.progress:
                difference = sync.run(who.by or this_user(), who.reason)
            status = read_status_json(settings, database)
    if json:
        print_json({"dry_run": dry_run, "changes": difference.counts, **(status or {})})
    else:
        say(f"{'Would sync' if dry_run else 'Synced'} {summary(difference)}.")
        if status:
            print_status(status)
    if status and status["budget_met"] is False:
        raise Exit(BUDGET_NOT_MET)


def _read(
    first: Path | None,
    second: Path | None,
    items: Path | None,
    edges: Path | None,
    settings: "Settings",
    reading: ReadFlags,
) -> "Snapshot":
    from offramp.connector.ingest.files import kind_of_table
    from offramp.connector.ingest.snapshots import Snapshot

    if first and second:
        items, edges = first, second
    elif first:
        kind = kind_of_table(first, reading.options(settings))
        note(f"Reading {first} as the {kind}. --items or --edges says otherwise.")
        items, edges = (first, None) if kind == "items" else (None, first)
    graph = read(items, edges, settings, reading)
    return Snapshot(graph=graph, has_items=bool(items), has_edges=bool(edges), listed=graph.listed)
