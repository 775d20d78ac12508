"""`offramp plan`"""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Exit, Option

from offramp.cli.options import (
    BudgetFlags,
    EdgesFile,
    ItemsFile,
    Json,
    ModelFlags,
    Spares,
)
from offramp.cli.output.results import print_exits, print_exposure, print_rewirings, print_traps
from offramp.cli.output.terminal import (
    BUDGET_NOT_MET,
    note,
    number,
    print_json,
    progress,
    say,
)
from offramp.cli.reading import ReadFlags, estimate_spares, read
from offramp.engine.planners import OBJECTIVES, STRATEGIES

if TYPE_CHECKING:
    from offramp.connector.export.plans import GraphPlan

_FORMATS = ".csv, .json, .parquet or .xlsx"


def command(
    items: ItemsFile,
    edges: EdgesFile,
    budgets: BudgetFlags,
    model: ModelFlags,
    reading: ReadFlags,
    k: Annotated[
        int | None,
        Option("-k", min=0, metavar="N", help="The most rewirings. With no budget, about 50."),
    ] = None,
    strategy: Annotated[
        str | None, Option(metavar="S", help=", ".join(STRATEGIES), show_default="smooth")
    ] = None,
    objective: Annotated[
        str,
        Option(
            metavar="max|total|exposure",
            help="Lower the largest segregation, their sum, or the harm in a visit.",
        ),
    ] = "max",
    spares: Spares = None,
    out: Annotated[Path | None, Option(metavar="FILE", help=f"Save the plan: {_FORMATS}.")] = None,
    served_out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the served lists after the plan.")
    ] = None,
    json: Json = False,
) -> None:
    """Find the few rewirings that lower segregation or exposure most. Nothing is changed."""
    for flag, value, known in (
        ("strategy", strategy, STRATEGIES),
        ("objective", objective, OBJECTIVES),
    ):
        if value is not None and value not in known:
            raise BadParameter(f"use one of {', '.join(known)}.", param_hint=f"--{flag}")

    from offramp.connector.export.plans import GraphPlan
    from offramp.connector.export.tables import check_table
    from offramp.connector.ingest.files.read.spares import spares_source
    from offramp.engine.linalg.compiled import compile_seconds
    from offramp.engine.planners import plan
    from offramp.engine.scoring.segregation import Segregation

    settings, source = model.settings(**asdict(budgets)), spares_source(spares)
    inputs = items, edges, source if isinstance(source, Path) else None
    check_table(out, *inputs)
    check_table(served_out, *inputs)
    if out and served_out and out.resolve() == served_out.resolve():
        raise BadParameter("it names the same file as --out.", param_hint="--served-out")

    def clock() -> float:
        """Stands still while kernels are compiled or loaded, which is reported apart."""
        return time.perf_counter() - compile_seconds()

    started, compiled = clock(), compile_seconds()
    graph = read(items, edges, settings, reading)
    estimated = estimate_spares(graph, source, reading, settings)
    ready = clock()
    with progress("Planning", k) as advance:
        found = plan(
            Segregation(graph.catalogue),
            k=k,
            budget=settings.budget,
            strategy=strategy or settings.strategy,
            objective=objective,
            exposure_budget=settings.exposure_budget,
            max_relevance_loss=settings.max_relevance_loss,
            progress=lambda made, z: advance(made, f"{made:,} rewirings, Z = {number(z)}"),
        )
    seconds = {"read": ready - started, "plan": clock() - ready}
    seconds["compile"] = compile_seconds() - compiled

    result = GraphPlan(found, graph, estimated)
    if out:
        result.write(out)
    if served_out:
        result.write_served(served_out)
    if json:
        print_json(result.as_json() | {"seconds": seconds, "notes": graph.notes})
    else:
        _print_plan(result, out)
    if result.budget_met is False:
        if result.shortfall:
            note(result.shortfall.message, "red")
        raise Exit(BUDGET_NOT_MET)


def _print_plan(plan: "GraphPlan", out: Path | None) -> None:
    before, after, steps = plan.before, plan.after, plan.rewirings
    say(f"Rewirings: {len(steps):,} ({plan.strategy})", "bold")
    for what, old, new in (
        ("Largest segregation (Z)", before.max_segregation, after.max_segregation),
        ("Mean segregation", before.mean_segregation, after.mean_segregation),
    ):
        say(f"{what}: {number(old)} → {number(new)}")
    if before.closed_traps:
        say(f"Closed traps: {before.closed_traps:,} → {after.closed_traps:,}")
    print_traps(after)
    print_exposure(after, before)
    print_exits(after)
    if plan.floor is not None:
        say(f"Floor at this τ: {number(plan.floor)} (no plan brings Z below it)")
    for name, most, value in (
        ("Budget", plan.budget, after.max_segregation),
        ("Exposure budget", plan.exposure_budget, after.exposure or 0.0),
    ):
        if most is not None:
            say(f"{name}: {number(most)}, {'met' if value <= most else 'not met'}")
    if unlabelled := sum(step.unlabelled for step in steps):
        text = f"Rewirings that add an item with no label: {unlabelled:,}."
        say(f"{text} --labelled-spares forbids them.", "yellow")
    for warning in plan.warnings:
        say(warning, "yellow")
    if steps:
        say()
        print_rewirings(plan.as_json()["rewirings"], "--out FILE saves them all.")
    if out:
        say(f"Saved the plan as {out}.")
