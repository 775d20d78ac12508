"""What a log of views shows, for people."""

import math
from collections.abc import Callable

from offramp.cli.output.terminal import print_table, say
from offramp.connector.graph import Graph
from offramp.engine.evidence.calibration import Calibration
from offramp.engine.evidence.intervals import Effect
from offramp.engine.evidence.trial import Trial, interval, signed, title_of
from offramp.engine.evidence.visits import VisitReport
from offramp.engine.wording import counted, percent, shortened

_HALF_CHART = 20
"""Characters on each side of no effect."""
_MODELS = {"defaults": "Defaults", "current": "Your settings", "fitted": "Fitted"}


def amount(value: float) -> str:
    """
    >>> amount(0.013861), amount(11.29), amount(12345.6)
    ('0.0139', '11.3', '12,346')
    """
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def print_visits(found: VisitReport, graph: Graph) -> None:
    say(found.summary(), "bold")
    say(
        f"Of {counted(found.views, 'view')}, {found.harmful_views:,} were of harmful items. "
        f"{percent(found.visits_with_harm / found.visits)} of the visits had one, and "
        f"{percent(found.viewers_with_harm / found.viewers)} of the viewers."
    )
    if found.unlabelled_views:
        side = graph.catalogue.model.unlabelled
        say(
            f"{counted(found.unlabelled_views, 'view')} "
            f"({percent(found.unlabelled_views / found.views)}) of items with no label, taken as "
            f"{side}. --unlabelled {'neutral' if side == 'harmful' else 'harmful'} takes the other "
            "view.",
            "yellow",
        )
    else:
        say("Every view is of an item with a label.")
    if found.top_percent_share is None:
        return
    say(f"The most affected 1 % of viewers saw {percent(found.top_percent_share)} of all harm.")
    if found.return_rate is not None:
        say(f"Viewers who left harm came straight back {percent(found.return_rate)} of the time.")
    if found.exposure_by_category:
        say()
        by_category = ((name, amount(x)) for name, x in found.exposure_by_category.items())
        print_table("Observed exposure by category", ["Category", ">Per visit"], by_category)
    say()
    _print_runs(found)
    titles = graph.titles_of({row["id"] for row in (*found.most_viewed, *found.longest_stays)})
    for heading, rows in (
        ("The most viewed harmful items", found.most_viewed),
        ("Where viewers stayed longest", found.longest_stays),
    ):
        if rows:
            say()
            columns = ["Item", ">Views", ">Viewers", ">Stay", "Title"][: 4 + any(titles.values())]
            cells = (
                [r["id"], f"{r['views']:,}", f"{r['reach']:,}", r["stay"], titles.get(r["id"])]
                for r in rows
            )
            print_table(heading, columns, (row[: len(columns)] for row in cells))
    if found.most_viewed:
        say("Stay is the mean number of harmful views from an item to the end of the run.")


def _print_runs(found: VisitReport) -> None:
    def lengths(low: int | None, high: int | None) -> str:
        return f"{low} or more" if high is None else str(low) if low == high else f"{low} to {high}"

    rows = (
        [
            lengths(each["shortest"], each["longest"]),
            f"{each['runs']:,}",
            percent((each["views"] or 0) / found.harmful_views),
        ]
        for each in found.runs
    )
    print_table("Observed harmful runs", ["Length", ">Runs", ">Share of harmful views"], rows)
    say(
        f"The mean is {found.mean_run:,.1f} and the longest {found.longest_run:,}. A run ends "
        f"with its visit, or after {counted(found.escape, 'neutral item')} in a row."
    )


def print_calibration(found: Calibration) -> None:
    say(
        f"Fitted to {counted(found.clicks, 'click')} in {counted(found.visits, 'visit')} of "
        f"{counted(found.viewers, 'viewer')}. Put these settings in offramp.toml:",
        "bold",
    )
    for line in "", *(f"{name} = {value}" for name, value in found.settings.items()), "":
        say(line)
    if found.walks_per_visit > 1.05:
        say(
            f"A visit has {found.walks_per_visit:.2f} walks along the lists, as viewers also "
            "search. With these settings, exposure and its budget are for one walk. The table is "
            "for whole visits.",
            "yellow",
        )
        say()
    shown = dict(found.predicted)
    if shown["current"] == shown["defaults"]:
        del shown["current"]
    rows: list[tuple[str, str, Callable[[float], str]]] = [
        ("Harm per visit", "exposure", amount),
        ("Harm per view", "exposure_share", percent),
        ("Mean harmful run", "mean_run", amount),
        ("Straight back", "return_rate", percent),
    ]
    table = []
    for title, name, words in rows:
        real, cells = getattr(found.observed, name), []
        for stated in (getattr(figures, name) for figures in shown.values()):
            miss = f" ({signed(stated / real - 1)})" if real and stated is not None else ""
            cells.append("" if stated is None else words(stated) + miss)
        table.append([title, "" if real is None else words(real), *cells])
    print_table(
        f"Observed and modelled, on {counted(found.held_out_viewers, 'held-out viewer')}",
        ["", ">Observed", *(f">{_MODELS[name]}" for name in shown)],
        table,
    )
    for warning in found.warnings:
        say(warning, "yellow")
    if found.doubt:
        say(f"Doubt: {found.doubt}", "red")


def print_trial(trial: Trial) -> None:
    say(trial.summary(), "bold")
    if trial.bias:
        say(trial.bias, "red")
    else:
        _print_effects(trial.effects)
    both = f" {trial.in_both_arms:,} in both arms are left out." if trial.in_both_arms else ""
    say(
        f"The holdout has {counted(trial.holdout.viewers, 'viewer')}, and the treated arm "
        f"{trial.treated.viewers:,}.{both}"
    )
    if said := trial.on_prediction():
        say(said)


def _print_effects(effects: dict[str, Effect]) -> None:
    named = [(shortened(title_of(name), 30), effect) for name, effect in effects.items()]
    ends = [abs(x) for e in effects.values() for x in (e.relative, e.low, e.high) if x]
    scale = min(math.ceil(10 * max(ends, default=0.1)) / 10, 1.0)
    axis = f"{signed(-scale):<{_HALF_CHART}}0{signed(scale):>{_HALF_CHART}}"
    say()
    print_table(None, ["", axis], ((name, _bar(effect, scale)) for name, effect in named))
    say()
    rows = (
        [
            name,
            *map(amount, (effect.holdout, effect.treated)),
            "" if effect.relative is None else signed(effect.relative),
            interval(effect),
        ]
        for name, effect in named
    )
    print_table(None, ["Observed", ">Holdout", ">Treated", ">Change", ">95 % interval"], rows)
    say()
    say("The intervals are by viewer, and stay valid however often you look.")


def _bar(effect: Effect, scale: float) -> str:
    """The interval on an axis from −scale to scale, with an arrow where it goes on.

    >>> _bar(Effect(holdout=2, treated=1, relative=-0.5, low=-0.7, high=-0.3), 1.0).rstrip()
    '      ────●────     │'
    """
    if effect.low is None:
        return interval(effect)

    def place(change: float) -> int:
        cell = round(_HALF_CHART * min(max(change / scale, -1), 1))
        return _HALF_CHART + (cell or effect.direction)  # A clear effect never touches the axis.

    high = math.inf if effect.high is None else effect.high
    cells = [" "] * (2 * _HALF_CHART + 1)
    for at in range(place(effect.low), place(high) + 1):
        cells[at] = "─"
    cells[_HALF_CHART] = "│" if effect.direction else "┼"
    cells[-1] = "→" if high > scale else cells[-1]
    if effect.relative is not None and effect.relative <= scale:
        cells[place(effect.relative)] = "●"
    return "".join(cells)
