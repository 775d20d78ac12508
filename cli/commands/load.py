"""`offramp load`"""

from typing import Annotated

from typer import Option

from offramp.cli.options import AsOf, EdgesFile, ItemsFile, Json, ModelFlags, parse_time
from offramp.cli.output.results import print_score
from offramp.cli.output.terminal import note, print_json, progress, say
from offramp.cli.reading import ReadFlags, read


def command(
    items: ItemsFile,
    edges: EdgesFile,
    model: ModelFlags,
    reading: ReadFlags,
    replace: Annotated[
        bool, Option("--replace", help="Overwrite a graph that is in use, and reset its offsets.")
    ] = False,
    as_of: AsOf = None,
    json: Json = False,
) -> None:
    """Put a graph from files into Neo4j."""
    from offramp.worker.admin.load import check_loadable, earlier_events, load
    from offramp.worker.runtime.connection import database_of

    settings, moment = model.live(), parse_time(as_of)
    graph = read(items, edges, settings, reading, events_follow=not replace)
    with database_of(settings) as database:
        old = check_loadable(database, replace=replace)
        if moment is None and (events := earlier_events(settings, old)):
            note(
                f"The worker will read its topics from the start, and play {events:,} earlier "
                "events over these files. If the files are newer, load them with --as-of TIME or "
                "--as-of now."
            )
        with progress("Writing to Neo4j", 1) as advance:
            pipeline = load(database, settings, graph, advance, as_of=moment)
    score = pipeline.live.segregation.score()
    if json:
        print_json(
            {"graph": settings.graph, "items": pipeline.state.scores.items, **score.as_json()}
        )
    else:
        say(f"Loaded {pipeline.state.scores.items:,} items into {settings.neo4j_uri}.")
        print_score(score, graph)
