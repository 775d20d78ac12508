"""`offramp review`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from offramp.cli.options import Json, ModelFlags
from offramp.cli.output.terminal import number, print_json, print_table, progress, say
from offramp.cli.reading import ReadFlags, read, read_live_graph
from offramp.engine.results import json_number, json_ready
from offramp.engine.wording import percent, shortened

_ROWS_SHOWN = 50


def command(
    model: ModelFlags,
    reading: ReadFlags,
    items: Annotated[
        Path | None, Argument(metavar="[ITEMS]", help="With no files, the live graph is read.")
    ] = None,
    edges: Annotated[Path | None, Argument(metavar="[EDGES]", help="The rankings.")] = None,
    top: Annotated[int, Option(min=1, metavar="N", help="How many items to list.")] = 20,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the queue: .csv, .xlsx, .json or .parquet.")
    ] = None,
    json: Json = False,
) -> None:
    """List the items whose labels most need a moderator's look. Nothing is changed."""
    if items and not edges:
        raise BadParameter("give ITEMS and EDGES, or no file for the live graph.")

    from offramp.connector.export.scores import review_table
    from offramp.connector.export.tables import check_table, write_table
    from offramp.connector.graph import Graph
    from offramp.engine.analysis.review import review
    from offramp.engine.scoring.segregation import Segregation

    check_table(out, items, edges)
    if items and edges:
        graph: Graph = read(items, edges, model.settings(), reading)
        segregation = Segregation(graph.catalogue)
    else:
        live = read_live_graph(model)
        graph, segregation = live.graph, live.segregation
    with progress("Trying each label", top) as advance:
        table = review_table(graph, review(segregation, top, advance))
    if out:
        write_table([table], out)
    rows = table.to_dicts()
    if json:
        z = json_number(segregation.max)
        print_json({"max_segregation": z, "items": json_ready(rows), "notes": graph.notes})
    elif not rows:
        say("No exit from harmful content leads back into it, so no label stands out.")
    else:
        say(f"Z is {number(segregation.max)}, and rests on these items being neutral.", "bold")
        say("Walks leave through them, and their own lists lead back to harmful items.")
        say()
        columns = ["Item", "Label", ">Share of exits", ">Leads back", ">Z if harmful", "Title"]
        cells = (
            (
                row["id"],
                "none"
                if row["label"] is None
                else f"{row['label']:g}"
                if row["label"]
                else "neutral",
                percent(row["exit_share"]),
                percent(row["return_rate"]),
                row["max_if_harmful"],
                row["title"] and shortened(row["title"], 60),
            )
            for row in rows[:_ROWS_SHOWN]
        )
        print_table(None, columns, cells)
        if len(rows) > _ROWS_SHOWN:
            say(f"… and {len(rows) - _ROWS_SHOWN:,} more. --out FILE saves them all.")
    if out and not json:
        say(f"Saved the queue as {out}.")
