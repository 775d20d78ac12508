"""`offramp compare`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from offramp.cli.options import EdgesFile, ItemsFile, Json, ModelFlags, Spares
from offramp.cli.output.results import print_traps
from offramp.cli.output.terminal import note, number, print_json, print_table, progress, say
from offramp.cli.reading import ReadFlags, estimate_spares, read
from offramp.engine.planners import STRATEGIES

if TYPE_CHECKING:
    from offramp.engine.analysis.compare import Comparison, Point

PLOT_FORMATS = (".png", ".svg", ".pdf")


def command(
    items: ItemsFile,
    edges: EdgesFile,
    model: ModelFlags,
    reading: ReadFlags,
    k: Annotated[
        int | None,
        Option("-k", min=1, metavar="N", help="The most rewirings.", show_default="about 50"),
    ] = None,
    strategies: Annotated[
        str, Option(metavar="S,T", help="The first is also used for the sweep of τ.")
    ] = ", ".join(STRATEGIES),
    taus: Annotated[
        str, Option(metavar="A,B", help="The values of τ to sweep.")
    ] = "0.5, 0.8, 0.9, 0.99",
    spares: Spares = None,
    seed: Annotated[int, Option(min=0, metavar="N", help="For random and repbublik.")] = 0,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help=f"Save the plots: {', '.join(PLOT_FORMATS)}.")
    ] = None,
    json: Json = False,
) -> None:
    """Run the strategies side by side, and see what a stricter or looser τ would do."""
    names, values = _strategies(strategies), _taus(taus)
    if plot and plot.suffix.lower() not in PLOT_FORMATS:
        raise BadParameter(f"end the name in {', '.join(PLOT_FORMATS)}.", param_hint="--plot")

    from offramp.connector.export.atomic import check_writable
    from offramp.connector.ingest.files.read.spares import spares_source
    from offramp.engine.analysis.compare import compare

    settings, source = model.settings(), spares_source(spares)
    check_writable(plot, items, edges)
    graph = read(items, edges, settings, reading)
    estimate_spares(graph, source, reading, settings)
    with progress("Comparing", 1) as advance:
        comparison = compare(graph.catalogue, names, values, k=k, seed=seed, progress=advance)
    if json:
        print_json(comparison.as_json() | {"notes": graph.notes})
    else:
        _print_comparison(comparison)
    if comparison.k < comparison.openings:
        note(f"Opening the traps takes {comparison.openings:,} rewirings. Raise -k above that.")
    if plot:
        from offramp.cli.output.plots import save_plots

        save_plots(comparison, plot)
        note(f"Saved the plots as {plot}.", "none")


def _strategies(text: str) -> list[str]:
    names = list(dict.fromkeys(text.lower().replace(",", " ").split()))
    if not names or not set(names) <= set(STRATEGIES):
        remedy = f"use some of {', '.join(STRATEGIES)}"
        raise BadParameter(f"{remedy}, not {text!r}.", param_hint="--strategies")
    return names


def _taus(text: str) -> list[float]:
    try:
        values = [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if not values or not all(0 <= value <= 1 for value in values):
        remedy = "use numbers from 0 to 1, such as 0.8,0.95"
        raise BadParameter(f"{remedy}, not {text!r}.", param_hint="--taus")
    return sorted(set(values))


def _print_comparison(comparison: "Comparison") -> None:
    before, first = comparison.before, comparison.strategies[0]
    z = number(before.max_segregation)
    say(f"Largest segregation (Z) of {before.harmful_items:,} harmful items: {z}", "bold")
    print_traps(before)
    if before.closed_traps:
        parts = [f"after opening {comparison.openings:,} of the traps"] * bool(comparison.openings)
        parts += ["outside the traps that stay closed"] * (
            before.closed_traps > comparison.openings
        )
        say(f"Z₀ is {number(comparison.reference)}: Z {', '.join(parts)}.")
    columns = [">Rewirings", ">Z", ">Z/Z₀", ">Mean z", ">Least nDCG"]
    say()
    say(f"At most {comparison.k:,} rewirings, τ = {first.tau:g}", "bold")
    rows = [(c.strategy, *_cells(c.points[-1]), c.seconds) for c in comparison.strategies]
    print_table(None, ["Strategy", *columns, ">Seconds"], rows)
    say()
    say(f"{first.strategy} at each τ. No plan of any size brings Z below the floor.", "bold")
    rows = [(f"{c.tau:g}", *_cells(c.points[-1]), c.floor) for c in comparison.sweep]
    print_table(None, ["τ", *columns, ">Floor"], rows)
    for curve in comparison.sweep:
        last = curve.points[-1]
        if last.closed_traps and math.isfinite(last.ratio):
            say(f"Traps left closed at τ = {curve.tau:g}: {last.closed_traps:,}. Z/Z₀ omits them.")
    if comparison.tradeoff:
        say()
        say("Exposure against relevance lost. Pick a point with --max-relevance-loss.", "bold")
        points = [
            (
                point.method,
                f"{point.rewirings:,}",
                point.exposure,
                f"{100 * point.relevance_lost:.2f} %",
            )
            for point in comparison.tradeoff
        ]
        print_table(None, ["Method", ">Rewirings", ">Exposure", ">Relevance lost"], points)


def _cells(point: "Point") -> tuple[str, float, str, float, str]:
    ratio, ndcg = f"{point.ratio:.3f}".replace("inf", "∞"), f"{point.least_ndcg:.3f}"
    return f"{point.rewirings:,}", point.max_segregation, ratio, point.mean_segregation, ndcg
