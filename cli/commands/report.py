"""`offramp report`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from offramp.cli.commands.replay import BATCH_EVENTS, check_outcome, replay
from offramp.cli.options import Json, MitigationFlags, ModelFlags
from offramp.cli.output.terminal import note, number, print_json, progress, say
from offramp.cli.reading import ReadFlags, read

if TYPE_CHECKING:
    from offramp.connector.graph import Graph
    from offramp.worker.config.settings import Settings
    from offramp.worker.web.page import View


def command(
    mitigation: MitigationFlags,
    model: ModelFlags,
    reading: ReadFlags,
    items: Annotated[
        Path | None, Argument(metavar="[ITEMS]", help="With no files, the live graph is shown.")
    ] = None,
    edges: Annotated[Path | None, Argument(metavar="[EDGES]", help="With these, a plan.")] = None,
    events: Annotated[
        Path | None, Argument(metavar="[EVENTS]", help="With these, a replay.")
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="Where to save the report.")] = Path(
        "offramp-report.html"
    ),
    k: Annotated[
        int | None, Option("-k", min=0, metavar="N", help="The most rewirings of a plan.")
    ] = None,
    batch: Annotated[
        int, Option(min=1, metavar="N", help="Events in a cycle of a replay.")
    ] = BATCH_EVENTS,
    json: Json = False,
) -> None:
    """Write one HTML file that shows a plan, a replay or the live graph."""
    if items and not edges:
        raise BadParameter("give ITEMS and EDGES, or no file for the live graph.")
    if k is not None and (events or not items):
        raise BadParameter("it limits a plan, so give ITEMS and EDGES alone.", param_hint="-k")

    from offramp.connector.export.atomic import atomic, check_writable
    from offramp.worker.web.page import render

    check_writable(out, items, edges, events)
    if items and edges:
        settings = model.settings(**asdict(mitigation), **reading.event_settings())
        if events:
            settings.require_budget()
        graph = read(items, edges, settings, reading, events_follow=bool(events))
        if events:
            result = replay(graph, events, settings, batch)
            check_outcome(result, events, graph.listed)
        view = result.view() if events else _plan(graph, settings, k)
    else:
        if any(value is not None for value in asdict(mitigation).values()):
            note("The live graph is shown with the budget and the mode that its worker stored.")
        view = _live(model.live())
    with atomic(out) as draft:
        draft.write_text(render(view), encoding="utf-8")
    if view.note:
        note(view.note, "red")
    for doubt in view.doubts:
        note(f"Doubt {doubt.code}: {doubt.message}")
    if json:
        figures = {"budget": view.budget, "active_rewirings": view.active_rewirings}
        print_json(
            {
                "report": str(out),
                **figures,
                "doubts": list(map(asdict, view.doubts)),
                "final": view.score.as_json(),
            }
        )
    else:
        z = number(view.score.max_segregation)
        say(f"Z is {z} with {view.active_rewirings:,} rewirings. The report: {out}")


def _plan(graph: "Graph", settings: "Settings", k: int | None) -> "View":
    from offramp.engine.planners import plan
    from offramp.engine.scoring.segregation import Segregation
    from offramp.worker.web.page.plans import plan_view

    with progress("Planning", k) as advance:
        segregation = Segregation(graph.catalogue)
        made = plan(
            segregation,
            k=k,
            budget=settings.budget,
            exposure_budget=settings.exposure_budget,
            max_relevance_loss=settings.max_relevance_loss,
            strategy=settings.strategy,
            progress=lambda count, z: advance(count, f"{count:,} rewirings, Z = {number(z)}"),
            with_floor=False,
        )
    with progress("Scoring each step"):
        return plan_view(graph, segregation, made, settings.graph)


def _live(settings: "Settings") -> "View":
    from offramp.worker.admin.live import database_of, read_live
    from offramp.worker.web.page.live_view import view_of

    with database_of(settings) as database, progress("Reading the graph from Neo4j"):
        return view_of(read_live(database, settings, measured=True))
