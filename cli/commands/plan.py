"""`offramp plan`"""

import time
from dataclasses import asdict
from itertools import combinations
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Exit, Option

from offramp.cli.options import (
    BudgetFlags,
    EdgesFile,
    HoldoutFlags,
    ItemsFile,
    Json,
    ModelFlags,
    Spares,
)
from offramp.cli.output.plans import print_plan
from offramp.cli.output.terminal import BUDGET_NOT_MET, note, number, print_json, progress, say
from offramp.cli.reading import ReadFlags, estimate_spares, read
from offramp.engine.errors import InputError
from offramp.engine.planners import OBJECTIVES, PLAN_STRATEGIES

_FORMATS = ".csv, .json, .parquet or .xlsx"


def command(
    items: ItemsFile,
    edges: EdgesFile,
    budgets: BudgetFlags,
    model: ModelFlags,
    holdout: HoldoutFlags,
    reading: ReadFlags,
    k: Annotated[
        int | None,
        Option("-k", min=0, metavar="N", help="The most swaps. With no budget, about 50."),
    ] = None,
    strategy: Annotated[
        str | None, Option(metavar="S", help=", ".join(PLAN_STRATEGIES), show_default="smooth")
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
    penalties_out: Annotated[
        Path | None,
        Option(metavar="FILE", help="With --reorder, save the penalties for a re-ranker."),
    ] = None,
    json: Json = False,
) -> None:
    """Find the changes to the lists that lower exposure or segregation most. Nothing is changed.

    Start with: --reorder --rewire-from any --max-relevance-loss 0.008
    """
    for flag, value, known in (
        ("strategy", strategy, PLAN_STRATEGIES),
        ("objective", objective, OBJECTIVES),
    ):
        if value is not None and value not in known:
            raise BadParameter(f"use one of {', '.join(known)}.", param_hint=f"--{flag}")

    from offramp.api.plans import implied_by, plan_graph
    from offramp.connector.export.plans import NO_PENALTIES
    from offramp.connector.ingest.files.read.spares import spares_source
    from offramp.engine.linalg.compiled import compile_seconds
    from offramp.worker.config.sources import load_general

    flags = asdict(model) | asdict(budgets) | asdict(holdout)
    settings = load_general(**flags | implied_by(strategy, flags))
    policy, source = settings.policy(), spares_source(spares)
    if penalties_out and not policy.model.reorder:
        raise InputError(f"{NO_PENALTIES} Add --reorder, or leave out --penalties-out.")
    if not penalties_out and any(asdict(holdout).values()):
        raise InputError("A holdout is saved with the penalties. Add --penalties-out FILE.")
    _check_outputs(out, served_out, penalties_out, inputs=[items, edges, source])

    def clock() -> float:
        """Stands still while kernels are compiled or loaded, which is reported apart."""
        return time.perf_counter() - compile_seconds()

    started, compiled = clock(), compile_seconds()
    graph = read(items, edges, settings, reading)
    estimated = estimate_spares(graph, source, reading, settings)
    ready = clock()
    with progress("Planning", k) as advance:
        plan = plan_graph(
            graph,
            policy,
            given=settings.given_policy(),
            estimated=estimated,
            k=k,
            strategy=strategy,
            objective=objective,
            progress=lambda made, z: advance(made, f"{made:,} changes, Z = {number(z)}"),
        )
    seconds = {"read": ready - started, "plan": clock() - ready}
    seconds["compile"] = compile_seconds() - compiled

    saved = []
    for what, path, write in (
        ("plan", out, plan.write),
        ("served lists", served_out, plan.write_served),
        ("penalties", penalties_out, plan.write_penalties),
    ):
        if path:
            write(path)
            saved.append(f"Saved the {what} as {path}.")
    if json:
        print_json(plan.as_json() | {"seconds": seconds, "notes": graph.notes})
    else:
        print_plan(plan)
        for line in saved:
            say(line)
    if plan.budget_met is False:
        if plan.shortfall:
            note(plan.shortfall.message, "red")
        raise Exit(BUDGET_NOT_MET)


def _check_outputs(
    out: Path | None, served: Path | None, penalties: Path | None, inputs: list[object]
) -> None:
    from offramp.connector.export.atomic import check_writable
    from offramp.connector.export.tables import check_table

    files = [path for path in inputs if isinstance(path, Path)]
    check_table(out, *files)
    check_table(served, *files)
    check_writable(penalties, *files)
    flags = {"--out": out, "--served-out": served, "--penalties-out": penalties}
    given = [(flag, path.resolve()) for flag, path in flags.items() if path]
    for (first, one), (second, other) in combinations(given, 2):
        if one == other:
            raise BadParameter(f"it names the same file as {first}.", param_hint=second)
