"""`offramp calibrate`"""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from offramp.cli.logs import LogFlags, StoreFlags, open_live, split_files
from offramp.cli.options import Json, ModelFlags
from offramp.cli.output.terminal import note, print_json, progress, say
from offramp.cli.reading import ReadFlags, read
from offramp.engine.errors import InputError
from offramp.engine.wording import counted

if TYPE_CHECKING:
    from offramp.connector.graph import Graph
    from offramp.connector.ingest.files.options import ReadOptions
    from offramp.engine.evidence.calibration import Calibration

_LEAST_TO_CLEAR = 100
"""A check on fewer viewers finds hardly any fault, so it must not take the place of a doubt."""


def command(
    files: Annotated[
        list[Path],
        Argument(
            metavar="[ITEMS EDGES] VIEWS",
            help="The lists that viewers were shown, and a log of their views. With VIEWS alone, "
            "the lists are those that the live graph serves.",
        ),
    ],
    model: ModelFlags,
    log: LogFlags,
    reading: ReadFlags,
    keeping: StoreFlags,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the items with their fitted traffic.")
    ] = None,
    arm: Annotated[
        str | None,
        Option(
            metavar="holdout|treated|both",
            help="In the log of a trial, the viewers who were shown these lists.",
            show_default="holdout for files, treated for the live graph",
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Fit the model to a log of views, and check it on viewers that the fit has not seen."""
    from offramp.cli.output.evidence import print_calibration
    from offramp.connector.export.tables import check_table
    from offramp.connector.ingest.views.analyses import calibration_of

    tables, views = split_files(files, "ITEMS", "EDGES")
    settings = model.settings() if tables and not keeping.store else model.live()
    source = log.source(views, settings, options := reading.options(settings))
    check_table(out, *files)
    if keeping.store and settings.given_policy():
        note("--store checks the settings that the live graph has, and not those given here.")
    graph: Graph
    if tables and not keeping.store:
        graph = read(tables[0], tables[1], settings, reading)
    else:
        graph = open_live(settings, as_stored=keeping.store).graph
        graph = _for_viewers_of(graph, tables, options) if tables else graph
    with progress(f"Reading {views}"):
        found = calibration_of(graph.catalogue, source, arm or ("holdout" if tables else "treated"))
    for text in found.notes:
        note(text)
    if out:
        _write_traffic(found, graph, out)
    if keeping.store:
        if not found.doubt and found.viewers < _LEAST_TO_CLEAR:
            raise InputError(
                f"The check was not stored: {counted(found.viewers, 'viewer')} cannot show that "
                f"the model is right. Give a log of {_LEAST_TO_CLEAR} or more."
            )
        keeping.keep(settings, "check", found)
    if json:
        print_json(replace(found, notes=[*graph.notes, *found.notes]).as_json())
        return
    print_calibration(found)
    where = f"It is in {out}" if out else "--out FILE saves it"
    say(f"The fit also uses each item's traffic. {where}, for --traffic-column traffic.")


def _for_viewers_of(live: "Graph", tables: list[Path], options: "ReadOptions") -> "Graph":
    """The graph in two files, with the model and the traffic of the live one."""
    from offramp.connector.ingest.files import read_graph
    from offramp.engine.graph.catalogue import Catalogue

    with progress(f"Reading {tables[1]}"):
        graph = read_graph(
            tables[0], tables[1], live.catalogue.model, options, guard=live.catalogue.guard
        )
    for text in graph.notes:
        note(text)
    own, traffic = graph.catalogue, None
    if (known := live.catalogue.traffic) is not None:
        items = map(live.catalogue.ids.find, own.ids)
        traffic = [math.nan if item is None else known[item] for item in items]
    graph.catalogue = Catalogue(own.model, own.ids, own.labels, own.rankings, own.deleted, traffic)
    return graph


def _write_traffic(found: "Calibration", graph: "Graph", path: Path) -> None:
    import polars as pl

    from offramp.connector.export.tables import write_table

    catalogue = graph.catalogue
    table = pl.DataFrame(found.traffic).with_columns(
        label=pl.Series(catalogue.labels).fill_nan(None),
        title=pl.Series(map(graph.title, range(len(catalogue))), dtype=pl.String),
    )
    write_table([table.filter(~catalogue.deleted).select("id", "label", "title", "traffic")], path)
