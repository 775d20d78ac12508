"""A trial's effects, each as a point with its interval."""

import textwrap
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from offramp.connector.charts.style import COLOURS, drawing, save
from offramp.engine.evidence.trial import MEASURES, Trial, interval, title_of
from offramp.engine.wording import shortened

_WIDEST = 3.0
"""An interval that goes beyond this change runs off the chart."""


def save_effects(trial: Trial, path: Path) -> None:
    """The verdict, and below it the effects. A biased log gets only the reason."""
    with drawing():
        figure = Figure(figsize=(9, 2.2 + 0.5 * len(trial.effects)), layout="constrained")
        words = f"{trial.summary()} {trial.bias or ''}"
        figure.suptitle(textwrap.fill(words, 95), x=0.01, ha="left", fontsize=12)
        if trial.effects:
            _draw(figure, trial)
        save(figure, path)


def _draw(figure: Figure, trial: Trial) -> None:
    axes = figure.add_subplot()
    axes.axvline(0, color=COLOURS["soft"], linewidth=1, marker="")
    for row, (name, effect) in enumerate(trial.effects.items()):
        colour = COLOURS["z" if effect.direction else "soft"]
        if effect.direction and name in MEASURES:
            colour = COLOURS["good" if (effect.direction < 0) == MEASURES[name].is_harm else "bad"]
        if effect.low is not None:
            high = _WIDEST if effect.high is None else min(effect.high, _WIDEST)
            axes.plot([effect.low, high], [row, row], color=colour, marker="", linewidth=2.5)
        if effect.relative is not None:
            axes.plot(min(effect.relative, _WIDEST), row, color=colour, marker="o", markersize=8)
    if trial.predicted is not None:
        ink = COLOURS["ink"]
        axes.plot(trial.predicted, 0, "D", color=ink, fillstyle="none", ms=10)
        axes.annotate("modelled", (trial.predicted, -0.22), ha="center", fontsize=9)
    rows = range(len(trial.effects))
    axes.set_yticks(rows, [shortened(title_of(name), 40) for name in trial.effects])
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [interval(effect) for effect in trial.effects.values()])
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("Observed change, treated against holdout, with its 95 % interval")
