"""`offramp build`"""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from offramp.cli.logs import LogFlags
from offramp.cli.options import ItemsFile, Json, ModelFlags
from offramp.cli.output.terminal import note, print_json, progress, say
from offramp.cli.reading import ReadFlags


def command(
    items: ItemsFile,
    model: ModelFlags,
    reading: ReadFlags,
    log: LogFlags,
    out: Annotated[Path, Option(metavar="FILE", help="The edges to write: .csv, .parquet, …")],
    embeddings: Annotated[
        Path | None, Option(metavar="FILE", help="A vector for each item: .npy, .npz or a table.")
    ] = None,
    counts: Annotated[
        Path | None, Option(metavar="FILE", help="Transitions: source, target, count.")
    ] = None,
    views: Annotated[Path | None, Option(metavar="FILE", help="A log of views.")] = None,
    spares: Annotated[
        int | None,
        Option(min=1, max=1000, metavar="N", help="Neutral spares a list.", show_default="slots"),
    ] = None,
    json: Json = False,
) -> None:
    """Make rankings, spares included, from embeddings, transition counts or a log of views."""
    given = [path for path in (embeddings, counts, views) if path]
    if len(given) != 1:
        raise BadParameter("give one of the three.", param_hint="--embeddings, --counts or --views")
    if not views and log != LogFlags():
        raise BadParameter("the flags for reading a log need it.", param_hint="--views")
    source = given[0]

    from offramp.connector.export.exports import write_rankings
    from offramp.connector.export.tables import check_table
    from offramp.connector.ingest.files.read.building import (
        Embedder,
        build,
        from_counts,
        from_embeddings,
    )
    from offramp.connector.ingest.views.transitions import from_views

    check_table(out, items, source)
    settings = model.settings()
    assumed = settings.model()
    spares = spares or assumed.slots
    embed: Embedder = from_embeddings if embeddings else from_counts
    if views:
        embed = from_views(log.options(settings), log.period())
    with progress("Building", 1) as advance:
        graph = build(items, source, embed, assumed, spares, reading.options(settings), advance)
        write_rankings(graph.catalogue, out)
    for text in graph.notes:
        note(text)
    size, edges = len(graph.catalogue), graph.catalogue.rankings.entries
    if json:
        made = {"items": size, "edges": edges, "slots": assumed.slots, "spares": spares}
        print_json(made | {"notes": graph.notes})
    else:
        say(f"Wrote {edges:,} edges among {size:,} items to {out}.")
        say(f"Next: offramp plan {items} {out} --slots {assumed.slots}")
