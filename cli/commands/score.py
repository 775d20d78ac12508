"""`offramp score`"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from offramp.cli.options import BudgetFlag, EdgesFile, ItemsFile, Json, ModelFlags
from offramp.cli.output.results import print_score
from offramp.cli.output.terminal import against_budget, print_json, progress, say
from offramp.cli.reading import ReadFlags, read


def command(
    items: ItemsFile,
    edges: EdgesFile,
    budget: BudgetFlag,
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
    from offramp.connector.export.scores import score_table
    from offramp.connector.export.tables import check_table, write_table
    from offramp.engine.scoring.segregation import Segregation
    from offramp.engine.scoring.summary import thin_all_clear

    settings = model.settings(**asdict(budget))
    check_table(out, items, edges)
    graph = read(items, edges, settings, reading)
    assert graph.summary
    for line in [*graph.summary.lines(), ""] if show_input and not json else ():
        say(line)
    with progress("Scoring"):
        segregation = Segregation(graph.catalogue)
        score = segregation.score(top)
        thin = thin_all_clear(segregation, score, settings.budget)
        if out:
            write_table([score_table(segregation)], out)
    met = None if settings.budget is None else score.max_segregation <= settings.budget
    doubts = input_doubts(graph) if met else {}
    warnings = [*filter(None, [thin]), *doubts.values()]
    if thin and met:
        doubts["thin_all_clear" if score.harmful_items else "no_harmful_items"] = thin
    if json:
        verdict: dict[str, object] = {
            "budget": settings.budget,
            "budget_met": met,
            "warnings": warnings,
        }
        verdict["doubts"] = [{"code": code, "message": text} for code, text in doubts.items()]
        read_as = {"input": graph.summary.as_json(), "notes": graph.notes}
        print_json(score.as_json() | verdict | read_as | {"modelled": True})
        return
    print_score(score, graph)
    if met is not None:
        say()
        say(f"Z is {against_budget(settings.budget, met, warnings)}.", "bold")
    for warning in warnings:
        say(warning, "yellow")
