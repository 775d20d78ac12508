"""`offramp score`"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from offramp.cli.options import EdgesFile, ItemsFile, Json, ModelFlags, TargetFlags
from offramp.cli.output.results import print_score
from offramp.cli.output.terminal import against_budget, print_json, progress, say
from offramp.cli.reading import ReadFlags, read


def command(
    items: ItemsFile,
    edges: EdgesFile,
    budgets: TargetFlags,
    model: ModelFlags,
    reading: ReadFlags,
    top: Annotated[int, Option(min=0, metavar="N", help="How many of the worst to list.")] = 10,
    show_input: Annotated[
        bool, Option("--show-input", help="Show the columns, the counts and one ranking as read.")
    ] = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save each item's segregation and exposure.")
    ] = None,
    json: Json = False,
) -> None:
    """Measure how long harmful content holds a viewer, and how much of it a visit sees."""
    from offramp.api.plans import input_doubts
    from offramp.connector.export.plans import doubts_json
    from offramp.connector.export.scores import score_table
    from offramp.connector.export.tables import check_table, write_table
    from offramp.engine.results import budgets_met
    from offramp.engine.scoring.segregation import Segregation
    from offramp.engine.scoring.summary import doubts_of

    settings = model.settings(**asdict(budgets))
    budget, exposure_budget = settings.budget, settings.exposure_budget
    check_table(out, items, edges)
    graph = read(items, edges, settings, reading)
    assert graph.summary
    for line in [*graph.summary.lines(), ""] if show_input and not json else ():
        say(line)
    with progress("Scoring"):
        segregation = Segregation(graph.catalogue)
        score = segregation.score(top)
        doubts = doubts_of(segregation, score, budget, exposure_budget)
        if out:
            write_table([score_table(segregation)], out)
    if budget or exposure_budget:
        doubts |= input_doubts(graph)
    if json:
        verdict = {
            "budget": budget,
            "exposure_budget": exposure_budget,
            "budget_met": budgets_met(
                score.max_segregation, budget, score.exposure, exposure_budget
            ),
            "warnings": list(doubts.values()),
            "doubts": doubts_json(doubts),
        }
        read_as = {"input": graph.summary.as_json(), "notes": graph.notes}
        print_json(score.as_json() | verdict | read_as | {"modelled": True})
        return
    print_score(score, graph)
    if budget or exposure_budget:
        say()
    for name, value, most in (
        ("Z", score.max_segregation, budget),
        ("Exposure", score.exposure, exposure_budget),
    ):
        if most is not None and value is None:
            say(f"{name} is unknown, so its budget of {most:g} counts as missed.", "bold")
        elif most is not None and value is not None:
            say(f"{name} is {against_budget(most, value <= most, list(doubts))}.", "bold")
    for code, message in doubts.items():
        if code != "short_visits":  # It stands beside the exposure already.
            say(message, "yellow")
