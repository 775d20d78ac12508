"""`offramp demo`"""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from offramp.cli.options import Json, ModelFlags
from offramp.cli.output.terminal import (
    BUDGET_NOT_MET,
    number,
    print_json,
    print_table,
    progress,
    say,
)
from offramp.engine.wording import meaning_of_z, percent

if TYPE_CHECKING:
    from offramp.connector.store.records import Point
    from offramp.engine.analysis.gains import Gain

_BATCH_EVENTS = 25
_ROWS = 16


class Kind(StrEnum):
    video = "video"
    news = "news"


def command(
    model: ModelFlags,
    kind: Annotated[
        Kind, Option(help="video has a few very popular items; news has none.")
    ] = Kind.video,
    items: Annotated[int, Option(min=1, help="The size of the catalogue.")] = 5000,
    seed: Annotated[int, Option(min=0)] = 0,
    live: Annotated[
        bool, Option("--live", help="Run on Neo4j and Kafka, as the graph `demo`.")
    ] = False,
    report: Annotated[Path, Option(metavar="FILE", help="Where to save the report.")] = Path(
        "offramp-demo.html"
    ),
    json: Json = False,
) -> None:
    """Watch a rabbit hole form in a made-up catalogue, and Offramp open it. Needs no servers."""
    from offramp.connector.export.atomic import atomic, check_writable
    from offramp.engine.analysis.gains import gains
    from offramp.engine.analysis.simulated_checks import check_by_simulation
    from offramp.worker.simulation.demo import demo_settings, play_in_memory, play_live
    from offramp.worker.simulation.scenario import rabbit_hole
    from offramp.worker.web.page import render

    settings = model.settings()
    check_writable(report)
    with progress("Making a catalogue (the first run also compiles)"):
        scenario = rabbit_hole(kind.value, items, seed, settings.model())
    with progress("Consuming events", len(scenario.events)) as advance:
        play = play_live if live else play_in_memory
        show = play(scenario, demo_settings(settings, scenario), _BATCH_EVENTS, advance)
    with progress("Walking a million viewers through the lists"):
        gained, planned = gains(catalogue := show.pipeline.live.catalogue, scenario.budget)
        view = replace(show.view, gains=gained, checks=check_by_simulation(planned))
    with atomic(report) as draft:
        draft.write_text(render(view), encoding="utf-8")
    state, score = show.pipeline.state, show.pipeline.live.segregation.score()
    rewired, undone = sum(p.rewired for p in show.points), sum(p.undone for p in show.points)
    if json:
        counts = {"events": state.inputs.events, "rewired": rewired, "undone": undone}
        standing = {"budget": scenario.budget, "active_rewirings": state.scores.active_rewirings}
        print_json(counts | standing | {"final": score.as_json(), "report": str(report)})
    else:
        say(f"A made-up {kind} catalogue: {items:,} items, {state.inputs.events:,} events.", "bold")
        _print_gains(gained, catalogue.model.visit_length)
        say()
        say(
            f"From the worst item, Z counts the {meaning_of_z(score.escape, catalogue.model.stop)}."
        )
        say(f"Its budget is {scenario.budget:g}. A rabbit hole forms, and later fades.")
        say()
        _print_history(show.points, scenario.budget)
        say()
        say(f"Offramp made {rewired:,} rewirings, and {undone:,} have been undone again.")
        say(f"Z is {number(score.max_segregation)} at the end.")
        if live:
            say("The graph stays in Neo4j. Try: offramp query worst --graph demo")
        say(f"The report, with a chart of Z: {report}", "bold")
    if score.max_segregation > scenario.budget:
        raise Exit(BUDGET_NOT_MET)


def _print_gains(gains: Sequence["Gain"], visit_length: float) -> None:
    before, after = number(gains[0].score.exposure), number(gains[-1].score.exposure)
    say(f"Exposure, the harmful items in a visit of {visit_length:g}: {before} → {after}.")
    say()
    rows = (
        (g.name, g.score.exposure, g.strict_max, g.rewirings, percent(g.score.relevance_lost or 0))
        for g in gains
    )
    columns = ["Lists", ">Exposure", ">Z, escape 3", ">Rewirings", ">nDCG lost"]
    print_table(None, columns, rows)
    say("We recommend --escape 3: a viewer is out only after three neutral items in a row.")


def _print_history(points: Sequence["Point"], budget: float) -> None:
    """Print a row for each stretch of the stream: its highest Z, and what Offramp did."""
    rows, step = [], math.ceil(len(points) / _ROWS)
    for stretch in (points[at : at + step] for at in range(0, len(points), step)):
        worst = max(stretch, key=lambda point: point.peak)
        rewired, undone = sum(p.rewired for p in stretch), sum(p.undone for p in stretch)
        acts = [f"{rewired} rewired"] * (rewired > 0) + [f"{undone} undone"] * (undone > 0)
        over = worst.peak > budget
        verdict = "closed trap" if math.isinf(worst.peak) else "over budget" if over else ""
        rows.append((worst.peak, verdict, ", ".join(acts), worst.max_segregation if over else None))
    print_table(None, [">Highest Z", "", "Offramp", ">Back to"], rows)
