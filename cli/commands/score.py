"""`offramp score`"""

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
    top: Annotated[int, Option(min=0, metavar="N", help="How many of the worst to list.")] = 10,
    show_input: Annotated[
        bool, Option("--show-input", help="Show the columns, the counts and one ranking as read.")
    ] = False,
    json: Json = False,
) -> None:
    """Measure how many clicks it takes to get from each harmful item to a neutral one."""
    from offramp.engine.scoring.segregation import Segregation

    settings = model.settings()
    graph = read(items, edges, settings, reading)
    assert graph.summary
    for line in [*graph.summary.lines(), ""] if show_input and not json else ():
        say(line)
    with progress("Scoring"):
        score = Segregation(graph.catalogue).score(top)
    if json:
        print_json(score.as_json() | {"input": graph.summary.as_json(), "notes": graph.notes})
    else:
        print_score(score, graph)
