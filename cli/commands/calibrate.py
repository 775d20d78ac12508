"""`offramp calibrate`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from offramp.cli.logs import LogFlags
from offramp.cli.options import EdgesFile, ItemsFile, Json, ModelFlags
from offramp.cli.output.terminal import note, print_json, progress, say
from offramp.cli.reading import ReadFlags, read

if TYPE_CHECKING:
    from offramp.connector.graph import Graph
    from offramp.engine.evidence.calibration import Calibration


def command(
    items: ItemsFile,
    edges: EdgesFile,
    views: Annotated[Path, Argument(metavar="VIEWS")],
    model: ModelFlags,
    log: LogFlags,
    reading: ReadFlags,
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

    settings = model.settings()
    source = log.source(views, settings, reading.options(settings))
    check_table(out, items, edges, views)
    graph = read(items, edges, settings, reading)
    with progress(f"Reading {views}"):
        found = calibration_of(graph.catalogue, source, arm or "holdout")
    for text in found.notes:
        note(text)
    if out:
        _write_traffic(found, graph, out)
    if json:
        print_json(replace(found, notes=[*graph.notes, *found.notes]).as_json())
        return
    print_calibration(found)
    where = f"It is in {out}" if out else "--out FILE saves it"
    say(f"The fit also uses each item's traffic. {where}, for --traffic-column traffic.")


def _write_traffic(found: "Calibration", graph: "Graph", path: Path) -> None:
    import polars as pl

    from offramp.connector.export.tables import write_table

    catalogue = graph.catalogue
    table = pl.DataFrame(found.traffic).with_columns(
        label=pl.Series(catalogue.labels).fill_nan(None),
        title=pl.Series(map(graph.title, range(len(catalogue))), dtype=pl.String),
    )
    write_table([table.filter(~catalogue.deleted).select("id", "label", "title", "traffic")], path)
