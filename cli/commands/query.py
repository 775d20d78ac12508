"""`offramp query`"""

import difflib
import sys
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from offramp.cli.options import GraphFlags, Json
from offramp.cli.output.rows import Row, print_rows
from offramp.cli.output.terminal import note, print_json, print_table
from offramp.cypher import Value, defaults, pasteable, summaries
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.results import json_ready

if TYPE_CHECKING:
    from offramp.worker.config.settings import Settings

# Video ids often start with a hyphen.
CONTEXT = {"ignore_unknown_options": True}


def command(
    flags: GraphFlags,
    name: Annotated[
        str | None, Argument(metavar="NAME", help="Leave it out to see them all.")
    ] = None,
    item: Annotated[
        str | None, Argument(metavar="ITEM", help="An id, for a query about one item.")
    ] = None,
    limit: Annotated[
        int | None, Option(metavar="N", min=1, max=10**9, help="The most rows.")
    ] = None,
    show: Annotated[
        bool, Option("--show", help="Print the Cypher, ready to paste, and do not run it.")
    ] = False,
    json: Json = False,
) -> None:
    """Ask Neo4j for the current Z, the worst items, traps, rewirings and history."""
    if name is None:
        _list(json=json)
        return
    values, settings = _values(name, item, limit), flags.live()
    if show:
        _print_cypher(settings, name, values, json=json)
        return
    rows = _rows(settings, name, values)
    if limit is None and len(rows) == values.get("limit"):
        note(f"These are the first {len(rows):,} rows. --limit gives more.")
    if json:
        print_json({"query": name, "graph": settings.graph, "rows": json_ready(rows)})
    else:
        print_rows(name, rows)


def _list(*, json: bool) -> None:
    if json:
        print_json({"queries": summaries()})
    else:
        print_table(None, ["Query", "Answer"], [(_usage(n), s) for n, s in summaries().items()])


def _usage(name: str) -> str:
    values = defaults(name)
    return name if "item" not in values else f"{name} {'ITEM' if values['item'] else '[ITEM]'}"


def _values(name: str, item: str | None, limit: int | None) -> dict[str, Value]:
    if name not in (known := summaries()):
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(known)}."
        raise InputError(f"There is no query {name!r}. {hint}")
    values = defaults(name)
    if item is None and values.get("item"):
        raise InputError(f"The query {name} needs an item: offramp query {_usage(name)}")
    for parameter, value in ("item", item), ("limit", limit):
        if value is not None and parameter not in values:
            raise InputError(f"The query {name} takes no {parameter}. Leave out {value!r}.")
    if item and any("\ud800" <= character <= "\udfff" for character in item):
        raise InputError(f"The id {item!r} is not UTF-8 text. Check the terminal's encoding.")
    return values | {k: v for k, v in (("item", item), ("limit", limit)) if v is not None}


def _print_cypher(settings: "Settings", name: str, values: dict[str, Value], *, json: bool) -> None:
    from offramp.connector.neo4j.database import stored_names
    from offramp.worker.runtime.connection import database_of

    try:
        with database_of(settings) as database:
            names = stored_names(database.names)
    except OfframpError as error:
        note(f"These are the names in the settings, which may not be the stored ones. {error}")
        names = stored_names(settings)
    cypher = pasteable(name, names, values | {"graph": settings.graph})
    if json:
        print_json({"query": name, "graph": settings.graph, "cypher": cypher})
    else:
        sys.stdout.write(cypher)


def _rows(settings: "Settings", name: str, values: dict[str, Value]) -> list[Row]:
    from offramp.connector.neo4j.lease import read_checked_status
    from offramp.connector.neo4j.queries import rows_of
    from offramp.worker.runtime.connection import database_of, stored_state

    with database_of(settings) as database:
        read_checked_status(database)
        if (phase := stored_state(database).phase) != "whole":
            note(f"The graph is partly written ({phase}), so these figures are not current.")
        rows, item = rows_of(database, name, values), values.get("item")
        if item is not None and not rows and not rows_of(database, "served", values):
            raise InputError(
                f"The graph {settings.graph} has no item {item!r}. Check the id, and --graph."
            )
    return rows
