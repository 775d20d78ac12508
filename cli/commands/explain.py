"""`offramp explain`"""

import time
from dataclasses import asdict
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from offramp.cli.options import BudgetFlags, Json, ModelFlags
from offramp.cli.output.terminal import print_json, progress
from offramp.cli.reading import ReadFlags, read, read_live_graph
from offramp.engine.errors import InputError

if TYPE_CHECKING:
    from offramp.connector.graph import Graph

# Video ids often start with a hyphen.
CONTEXT = {"ignore_unknown_options": True}
MOST_IDS_TO_COMPARE = 200_000


def command(
    item: Annotated[str, Argument(metavar="ITEM", help="The item's id.")],
    model: ModelFlags,
    reading: ReadFlags,
    budgets: BudgetFlags,
    items: Annotated[
        Path | None, Option(metavar="FILE", help="With --edges, read files and not Neo4j.")
    ] = None,
    edges: Annotated[Path | None, Option(metavar="FILE", help="The rankings for --items.")] = None,
    top: Annotated[int, Option(min=1, metavar="N", help="How many items to list.")] = 10,
    json: Json = False,
) -> None:
    """Show an item's verdicts, where its walks linger, what was changed, and what blocks more.

    With files and a budget or a limit, it explains the item as the plan for those would leave it.
    """
    if (items is None) != (edges is None):
        raise BadParameter(
            "give both, or neither for the live graph.", param_hint="--items, --edges"
        )
    planned = any(value is not None for value in asdict(budgets).values())
    if planned and not items:
        raise BadParameter(
            "a budget or a limit needs files. The live graph is explained as it is.",
            param_hint="--items, --edges",
        )

    from offramp.cli.output.explanation import Origins, explanation_json, print_explanation
    from offramp.connector.store.records import json_time
    from offramp.engine.analysis.explain import explain
    from offramp.engine.analysis.standings import standings
    from offramp.engine.planners import plan
    from offramp.engine.scoring.segregation import Segregation

    origins: Origins = {}
    if items and edges:
        settings = model.settings(**asdict(budgets))
        graph: Graph = read(items, edges, settings, reading)
        segregation = Segregation(graph.catalogue)
        if planned:
            _find(graph, item)
            limits = {name: getattr(settings, name) for name in asdict(budgets)}
            with progress("Planning"):
                plan(segregation, strategy=settings.strategy, **limits)
    else:
        live = read_live_graph(model)
        graph, segregation = live.graph, live.segregation
        origins = {(a.source, a.removed): (a.plan, json_time(a.at)) for _, _, a in live.rewirings}
    number = _find(graph, item)
    now = graph.labelled_at if graph.labelled_at > 0 else time.time()
    verdicts = standings(graph.verdicts_of(number), graph.rules, now)
    with progress("Following the walks"):
        explanation = explain(segregation, number, top, verdicts)
    if json:
        print_json(explanation_json(explanation, graph, origins))
    else:
        print_explanation(explanation, graph, origins)


def _find(graph: "Graph", name: str) -> int:
    ids = graph.catalogue.ids
    if (item := ids.find(name)) is not None:
        return item
    wanted = name.strip().casefold()
    close = [
        known
        for item, known in enumerate(ids)
        if wanted in (known.casefold(), (graph.title(item) or known).casefold())
    ]
    if not close and len(ids) <= MOST_IDS_TO_COMPARE:
        close = get_close_matches(name, ids, n=1, cutoff=0.8)
    hint = f"Did you mean {close[0]!r}?" if close else "Ids are text: 007 is not 7."
    raise InputError(f"None of the graph's {len(ids):,} items has the id {name!r}. {hint}")
