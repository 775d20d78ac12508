"""`offramp visits`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from offramp.cli.logs import HarmFlags, LogFlags
from offramp.cli.options import ItemsFile, Json
from offramp.cli.output.terminal import note, print_json, progress
from offramp.cli.reading import ReadFlags, read


def command(
    items: ItemsFile,
    views: Annotated[
        Path, Argument(metavar="VIEWS", help="The log: item, viewer, and maybe session and time.")
    ],
    harm: HarmFlags,
    log: LogFlags,
    reading: ReadFlags,
    top: Annotated[int, Option(min=0, metavar="N", help="How many items to list.")] = 10,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save each harmful item's views, reach and stay.")
    ] = None,
    json: Json = False,
) -> None:
    """Say how much harm real viewers saw, from labels and a log of views."""
    import polars as pl

    from offramp.cli.output.evidence import print_visits
    from offramp.connector.export.tables import check_table, write_table
    from offramp.connector.ingest.views.analyses import visits_of

    settings = harm.settings()
    source = log.source(views, settings, reading.options(settings))
    check_table(out, items, views)
    graph = read(items, None, settings, reading)
    with progress(f"Reading {views}"):
        found = visits_of(graph.catalogue, source, top)
    for text in found.notes:
        note(text)
    if out:
        table = pl.DataFrame(found.harmful_items, schema_overrides={"id": pl.String}).fill_nan(None)
        write_table([table.sort("views", descending=True, maintain_order=True)], out)
    if json:
        print_json(replace(found, notes=[*graph.notes, *found.notes]).as_json())
    else:
        print_visits(found, graph)
