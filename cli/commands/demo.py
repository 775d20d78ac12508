"""`offramp demo`"""

from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from offramp.cli.flags import flags_of
from offramp.cli.options import GraphFlags, Json
from offramp.cli.output.terminal import BUDGET_NOT_MET, print_json, progress, say
from offramp.engine.errors import InputError
from offramp.engine.policy.model import MODEL
from offramp.engine.policy.policy import Policy

if TYPE_CHECKING:
    from offramp.worker.config.settings import Settings
    from offramp.worker.simulation.scenario import Scenario

_BATCH_EVENTS = 50
_CHECKING_VIEWERS = 100_000
_REPORT = Path("offramp-demo.html")


class SiteKind(StrEnum):
    video = "video"
    news = "news"


@dataclass
@flags_of(Policy, "max_relevance_loss", MODEL)
class DemoFlags(GraphFlags):
    """The model, and the relevance to spend."""


def command(
    flags: DemoFlags,
    kind: Annotated[
        SiteKind, Option(help="video has a few very popular items; news has none.")
    ] = SiteKind.video,
    items: Annotated[int, Option(min=1, help="The size of the catalogue.")] = 2000,
    seed: Annotated[int, Option(min=0)] = 0,
    console: Annotated[
        bool, Option("--console", help="Open the console on the demo's data, until Ctrl-C.")
    ] = False,
    live: Annotated[
        bool, Option("--live", help="Run on Neo4j and Kafka, as the graph `demo`.")
    ] = False,
    report: Annotated[Path, Option(metavar="FILE", help="Where to save the report.")] = _REPORT,
    json: Json = False,
) -> None:
    """See Offramp at work on a made-up site: a plan, the worker and a trial. Needs no servers."""
    from offramp.connector.export.atomic import check_writable
    from offramp.worker.simulation.scenario import rabbit_hole

    settings = flags.settings()
    if console and (live or json or report != _REPORT or asdict(flags)["max_relevance_loss"]):
        raise InputError(
            "--console runs by itself. Leave out --live, --json, --report and --max-relevance-loss."
        )
    check_writable(None if console else report)
    with progress("Making a catalogue"):
        scenario = rabbit_hole(kind.value, items, seed, settings.model())
    if not json:
        say(f"A made-up {kind} site: {items:,} items, {len(scenario.events):,} events.", "bold")
    if console:
        _open_console(scenario, settings)
    else:
        _show(scenario, settings, report, seed=seed, live=live, json=json)


def _open_console(scenario: "Scenario", settings: "Settings") -> None:
    from offramp.cli.signals import stopping
    from offramp.worker.simulation.demo import demo_settings
    from offramp.worker.simulation.demo_console import serve_demo

    with stopping() as stop:
        serve_demo(scenario, demo_settings(settings, scenario), say, stop)


def _show(
    scenario: "Scenario", settings: "Settings", report: Path, *, seed: int, live: bool, json: bool
) -> None:
    from offramp.cli.demo_trial import run_trial
    from offramp.cli.output.demo import print_findings, print_gains, print_stream
    from offramp.connector.export.atomic import atomic
    from offramp.engine.analysis.gains import RELEVANCE_LOSS, gains
    from offramp.engine.analysis.simulated_checks import check_by_simulation
    from offramp.worker.simulation.demo import demo_settings, play_in_memory, play_live
    from offramp.worker.web.page import render

    loss = RELEVANCE_LOSS if settings.max_relevance_loss is None else settings.max_relevance_loss
    with progress("Consuming events", len(scenario.events)) as advance:
        play = play_live if live else play_in_memory
        show = play(scenario, demo_settings(settings, scenario), _BATCH_EVENTS, advance)
    state, graph = show.pipeline.state, show.pipeline.live
    with progress("Planning"):
        gained, planned = gains(graph.catalogue, scenario.budget, loss)
    with progress("Walking simulated viewers through the lists"):
        checks = check_by_simulation(planned, _CHECKING_VIEWERS)
        before, after = gained[0].score.exposure, gained[-1].score.exposure
        found = run_trial(planned, after / before - 1 if before and after else None, seed)
    with atomic(report) as draft:
        draft.write_text(render(replace(show.view, gains=gained, checks=checks)), encoding="utf-8")
    score = graph.segregation.score()
    if json:
        print_json(
            {
                "events": state.inputs.events,
                "rewired": sum(point.rewired for point in show.points),
                "undone": sum(point.undone for point in show.points),
                "budget": scenario.budget,
                "active_rewirings": state.scores.active_rewirings,
                "final": score.as_json(),
                "gains": [{"name": gain.name, **gain.score.as_json()} for gain in gained],
                "trial": {name: finding.as_json() for name, finding in found._asdict().items()},
                "report": str(report),
            }
        )
    else:
        print_gains(gained, planned.model, loss, scenario.budget)
        print_stream(show.points, graph.catalogue.model, scenario.budget, score.max_segregation)
        if live:
            say("The graph stays in Neo4j. Try: offramp query worst --graph demo")
        say(f"The report, with a chart of Z: {report}")
        print_findings(found)
    if score.max_segregation > scenario.budget:
        raise Exit(BUDGET_NOT_MET)
