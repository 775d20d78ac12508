"""`offramp visits`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from offramp.cli.logs import HarmFlags, LogFlags, open_live, split_files
from offramp.cli.options import Json
from offramp.cli.output.terminal import note, print_json, progress
from offramp.cli.reading import ReadFlags, read


def command(
    files: Annotated[
        list[Path],
        Argument(
            metavar="[ITEMS] VIEWS",
            help="The labels, and a log with an item, a viewer, and maybe a session and a time. "
            "With no ITEMS, the labels are those of the live graph.",
        ),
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

    items, views = split_files(files, "ITEMS")
    settings = harm.settings() if items else harm.live()
    source = log.source(views, settings, reading.options(settings))
    check_table(out, *files)
    graph = read(items[0], None, settings, reading) if items else open_live(settings).graph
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
