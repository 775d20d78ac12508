"""The look that all charts share, and the lock under which they are drawn."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from offramp.connector.export.atomic import atomic

COLOURS = {
    "card": "#ffffff",
    "ink": "#1c2127",
    "soft": "#5b6470",
    "rule": "#e4e2dc",
    "edge": "#a9afb8",
    "z": "#2456c4",
    "good": "#0b7a55",
    "bad": "#c22f35",
    "warn": "#995c00",
    "z-tint": "#e6edfc",
    "bad-tint": "#fce7e6",
}
"""On the page each becomes the CSS variable of its name, and so follows the dark theme."""

# The colours of Okabe and Ito, and a marker each, stay apart in grey and for the colour-blind.
_SERIES = cycler(color=["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555", "#E69F00"])
_SETTINGS: dict[str, Any] = {
    "axes.prop_cycle": _SERIES + cycler(marker=list("os^vDx")),
    "axes.axisbelow": True,
    "axes.edgecolor": COLOURS["edge"],
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": COLOURS["ink"],
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.color": COLOURS["rule"],
    "grid.linewidth": 1,
    "legend.frameon": False,
    "savefig.dpi": 130,
    "text.color": COLOURS["ink"],
    # Users' text may hold dollar signs, which would otherwise start a formula.
    "text.parse_math": False,
    "xtick.color": COLOURS["soft"],
    "ytick.color": COLOURS["soft"],
}
_LOCK = threading.RLock()


@contextmanager
def drawing() -> Iterator[None]:
    """Make, draw and save figures inside this block.

    It applies Offramp's style in place of any matplotlibrc. Matplotlib's settings and fonts are
    global and not thread-safe, so only one thread is inside at a time.
    """
    with _LOCK, style.context(_SETTINGS, after_reset=True):
        yield


def save(figure: Figure, path: Path) -> None:
    """Write the figure in the format that the path's suffix names, whole or not at all."""
    with atomic(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
