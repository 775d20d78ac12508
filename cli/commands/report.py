"""`offramp report`"""

from dataclasses import asdict, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from offramp.cli.commands.replay import BATCH_EVENTS, check_outcome, replay
from offramp.cli.commands.status import look_around
from offramp.cli.logs import TrialFlags, open_live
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
    log: TrialFlags,
    items: Annotated[
        Path | None, Argument(metavar="[ITEMS]", help="With no files, the live graph is shown.")
    ] = None,
    edges: Annotated[Path | None, Argument(metavar="[EDGES]", help="With these, a plan.")] = None,
    events: Annotated[
        Path | None, Argument(metavar="[EVENTS]", help="With these, a replay.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Where to save the report.",
            show_default="offramp-report.html, or a record's dated name",
        ),
    ] = None,
    views: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A log of views, for the observed results in the record.",
            rich_help_panel="Period",
        ),
    ] = None,
    k: Annotated[
        int | None, Option("-k", min=0, metavar="N", help="The most rewirings of a plan.")
    ] = None,
    batch: Annotated[
        int, Option(min=1, metavar="N", help="Events in a cycle of a replay.")
    ] = BATCH_EVENTS,
    json: Json = False,
) -> None:
    """Write one HTML file that shows a plan, a replay, the live graph or a period.

    With --since or --until, write the live graph's record of that period, for an auditor.
    """
    if items and not edges:
        raise BadParameter("give ITEMS and EDGES, or no file for the live graph.")
    if k is not None and (events or not items):
        raise BadParameter("it limits a plan, so give ITEMS and EDGES alone.", param_hint="-k")
    given = [name for name, value in asdict(log).items() if value is not None]
    if not views and (unused := [name for name in given if name not in ("since", "until")]):
        raise BadParameter("it needs --views.", param_hint="--" + unused[0].replace("_", "-"))
    if given or views:
        if items:
            raise BadParameter("a record is of the live graph. Give no file but that of --views.")
        settings = model.live()
        if settings.given_policy() or any(v is not None for v in asdict(mitigation).values()):
            note("A record has the policy that the graph stored, and not the one given here.")
        _write_record(settings, log, views, reading, out, json=json)
        return

    from offramp.connector.export.atomic import atomic, check_writable
    from offramp.worker.web.page import render

    out = out or Path("offramp-report.html")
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


def _write_record(
    settings: "Settings",
    log: TrialFlags,
    views: Path | None,
    reading: ReadFlags,
    out: Path | None,
    *,
    json: bool,
) -> None:
    from offramp.connector.export.atomic import atomic, check_writable
    from offramp.connector.ingest.views.analyses import visits_and_trial_of
    from offramp.connector.ingest.views.options import Period
    from offramp.worker.record.page import render, summary
    from offramp.worker.record.period import read_record
    from offramp.worker.runtime.connection import database_of, stored_state

    since, until = _date("--since", log.since), _date("--until", log.until)
    with database_of(settings) as database, progress("Reading the history from Neo4j"):
        stored_state(database)
        record = read_record(database, since, until)
    check_writable(out := out or Path(record.file_name), views)
    if views:
        live = open_live(settings, as_stored=True)
        source = log.source(views, settings, reading.options(settings))
        source = replace(source, period=Period.of(record.since, record.until))
        with progress(f"Reading {views}"):
            visits, trial = visits_and_trial_of(live.catalogue, source, record.holdout)
        for text in (trial or visits).notes:
            note(text)
        record = replace(record, visits=visits, trial=trial)
    with atomic(out) as draft:
        draft.write_text(render(record), encoding="utf-8")
    if json:
        print_json({"report": str(out), "summary": summary(record)} | record.as_json())
    else:
        say(summary(record))
        say(f"The record of {record.since} to {record.until}: {out}")


def _date(flag: str, text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text.strip())
    except ValueError:
        problem = "a record is of whole days in UTC. Write it as 2025-03-01."
        raise BadParameter(problem, param_hint=flag) from None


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
    from offramp.worker.admin.live import read_live
    from offramp.worker.monitoring.clearance import clearance
    from offramp.worker.runtime.connection import database_of
    from offramp.worker.web.page.live_view import view_of

    with database_of(settings) as database, progress("Reading the graph from Neo4j"):
        pipeline = read_live(database, settings, measured=True)
        around = look_around(settings, database, pipeline.state)
        doubts = clearance(pipeline.state, around, settings.alert_lag_events).doubts
        return replace(view_of(pipeline), doubts=tuple(doubts))
