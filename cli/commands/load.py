"""`offramp load`"""

from typing import Annotated

from typer import Option

from offramp.cli.options import EdgesFile, ItemsFile, Json, ModelFlags
from offramp.cli.output.results import print_score
from offramp.cli.output.terminal import print_json, progress, say
from offramp.cli.reading import ReadFlags, read


def command(
    items: ItemsFile,
    edges: EdgesFile,
    model: ModelFlags,
    reading: ReadFlags,
    replace: Annotated[
        bool, Option("--replace", help="Overwrite a graph that is in use, and reset its offsets.")
    ] = False,
    json: Json = False,
) -> None:
    """Put a graph from files into Neo4j."""
    from offramp.worker.admin.live import database_of
    from offramp.worker.admin.loading import check_loadable, load

    settings = model.live()
    graph = read(items, edges, settings, reading, events_follow=not replace)
    with database_of(settings) as database:
        check_loadable(database, replace=replace)
        with progress("Writing to Neo4j", 1) as advance:
            workspace = load(database, settings, graph, advance)
    score = workspace.segregation.score()
    if json:
        print_json({"graph": settings.graph, "items": workspace.state.items, **score.as_json()})
    else:
        say(f"Loaded {workspace.state.items:,} items into {settings.neo4j_uri}.")
        print_score(score, graph)
