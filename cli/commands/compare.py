"""`offramp compare`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from offramp.cli.options import EdgesFile, ItemsFile, Json, ModelFlags, Spares
from offramp.cli.output.comparisons import print_comparison, print_tradeoffs
from offramp.cli.output.terminal import note, print_json, progress
from offramp.cli.reading import ReadFlags, estimate_spares, read
from offramp.engine.errors import InputError
from offramp.engine.planners import PLAN_STRATEGIES, STRATEGIES
from offramp.engine.wording import UNKNOWN_EXPOSURE

if TYPE_CHECKING:
    from offramp.connector.graph import Graph

PLOT_FORMATS = (".png", ".svg", ".pdf")
_STRATEGIES = ", ".join(STRATEGIES)
_TAUS = "0.5, 0.8, 0.9, 0.99"


def command(
    items: ItemsFile,
    edges: EdgesFile,
    model: ModelFlags,
    reading: ReadFlags,
    exposure_only: Annotated[
        bool,
        Option("--exposure-only", help="Only exposure against relevance lost, which is quicker."),
    ] = False,
    k: Annotated[
        int | None,
        Option("-k", min=1, metavar="N", help="The most rewirings.", show_default="about 50"),
    ] = None,
    strategies: Annotated[
        str | None,
        Option(
            metavar="S,T",
            help="The first is also used for the sweep of τ. demote may be added.",
            show_default=_STRATEGIES,
        ),
    ] = None,
    taus: Annotated[
        str | None, Option(metavar="A,B", help="The values of τ to sweep.", show_default=_TAUS)
    ] = None,
    spares: Spares = None,
    seed: Annotated[int, Option(min=0, metavar="N", help="For random and repbublik.")] = 0,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help=f"Save the plots: {', '.join(PLOT_FORMATS)}.")
    ] = None,
    json: Json = False,
) -> None:
    """Compare demotion, swaps and reordering, the strategies for swaps, and the values of τ."""
    if exposure_only and (k or strategies or taus or seed):
        problem = "leave out -k, --strategies, --taus and --seed, which are for Z."
        raise BadParameter(problem, param_hint="--exposure-only")
    names = _strategies(_STRATEGIES if strategies is None else strategies)
    values = _taus(_TAUS if taus is None else taus)
    if plot and plot.suffix.lower() not in PLOT_FORMATS:
        raise BadParameter(f"end the name in {', '.join(PLOT_FORMATS)}.", param_hint="--plot")

    from offramp.connector.export.atomic import check_writable
    from offramp.connector.ingest.files.read.spares import spares_source
    from offramp.engine.analysis.compare import compare

    settings, source = model.settings(), spares_source(spares)
    check_writable(plot, items, edges)
    graph = read(items, edges, settings, reading)
    estimate_spares(graph, source, reading, settings)
    if exposure_only:
        _compare_exposure(graph, plot, json=json)
        return
    with progress("Comparing", 1) as advance:
        comparison = compare(graph.catalogue, names, values, k=k, seed=seed, progress=advance)
    if json:
        print_json(comparison.as_json() | {"notes": graph.notes, "modelled": True})
    else:
        print_comparison(comparison)
    if comparison.k < comparison.openings:
        note(f"Opening the traps takes {comparison.openings:,} rewirings. Raise -k above that.")
    if plot:
        from offramp.cli.output.plots import figure, save_plots

        save_plots(lambda: figure(comparison), plot)
        note(f"Saved the plots as {plot}.", "none")


def _compare_exposure(graph: "Graph", plot: Path | None, *, json: bool) -> None:
    from offramp.engine.analysis.tradeoff import tradeoffs
    from offramp.engine.scoring.exposure import exposure_is_known

    if not exposure_is_known(graph.catalogue):
        raise InputError(UNKNOWN_EXPOSURE)
    with progress("Comparing"):
        points = tradeoffs(graph.catalogue)
    if json:
        print_json({"tradeoff": list(map(asdict, points)), "notes": graph.notes, "modelled": True})
    else:
        print_tradeoffs(points)
    if plot:
        from offramp.cli.output.plots import save_plots, tradeoff_figure

        save_plots(lambda: tradeoff_figure(points), plot)
        note(f"Saved the plot as {plot}.", "none")


def _strategies(text: str) -> list[str]:
    names = list(dict.fromkeys(text.lower().replace(",", " ").split()))
    if not names or not set(names) <= set(PLAN_STRATEGIES):
        remedy = f"use some of {', '.join(PLAN_STRATEGIES)}"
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
