"""`offramp detach`"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from offramp.cli.options import GraphFlags, Json, Yes
from offramp.cli.output.terminal import confirm, note, print_json, progress, say
from offramp.engine.wording import counted

if TYPE_CHECKING:
    from offramp.worker.admin.detach import Preview


def command(
    flags: GraphFlags,
    as_found: Annotated[
        bool, Option("--as-found", help="Also undo what events, syncs and loads have changed.")
    ] = False,
    spares: Annotated[
        bool | None,
        Option(
            "--spares/--no-spares",
            help="Give every spare an edge, or none.",
            show_default="those that had one",
        ),
    ] = None,
    yes: Yes = False,
    json: Json = False,
) -> None:
    """Restore the upstream lists as you had them, and remove all that is Offramp's."""
    if as_found and spares is not None:
        raise BadParameter("--as-found restores the edges as they were, so it takes no --spares.")

    from offramp.connector.neo4j.detach import remove_shared_indexes
    from offramp.worker.admin.detach import detach, preview
    from offramp.worker.runtime.connection import database_of

    settings = flags.live()
    with database_of(settings) as database:
        if found := preview(database):
            where = f"the graph {settings.graph} at {settings.neo4j_uri}"
            note("\n".join([f"Detaching {where} will:", *_steps(found, as_found, spares)]))
            confirm("Detach it?", yes=yes)
            with progress("Detaching", 1) as advance:
                detach(database, settings, advance, as_found=as_found, spares=spares)
        else:
            remove_shared_indexes(database)  # An interrupted detach may have left just these.
    if json:
        print_json(
            {"graph": settings.graph, "detached": bool(found), **(asdict(found) if found else {})}
        )
    elif found:
        say(f"Detached the graph {settings.graph}.")
    else:
        say(f"Neo4j at {settings.neo4j_uri} holds nothing of a graph called {settings.graph}.")


def _steps(found: "Preview", as_found: bool, spares: bool | None) -> list[str]:
    lists = counted(found.lists, "list")
    steps = [
        f"undo {counted(found.rewirings, 'rewiring')}",
        f"put {lists} and all labels back as Offramp found them, and remove the items that it made"
        if as_found
        else f"write {lists} as last ranked upstream, with your own ranks and properties",
        f"remove Offramp's properties from {counted(found.items, 'item')}",
        "remove its indexes, its offsets and its history, which `offramp audit --out FILE` saves",
    ]
    if spares is None and not as_found and found.lists_losing_spares:
        steps.append(
            f"drop the spares of {counted(found.lists_losing_spares, 'list')}, which never had an "
            "edge (--spares gives them one)"
        )
    if spares is None and found.lists_of_schema_1:
        steps.append(
            f"give an edge to every spare of {counted(found.lists_of_schema_1, 'list')} that an "
            "earlier release stored, as it did not record which had one (--no-spares drops them)"
        )
    return [f"  - {step}" for step in steps]
