"""All of Offramp's charts are drawn with Matplotlib, through this package.

    with drawing():
        figure = Figure()
        figure.add_subplot().plot(xs, ys)
        save(figure, path)

For an HTML page, draw on `page_axes()` and pass the result to `inline_svg`. Matplotlib is slow
to import, so import this package inside the function that draws.
"""

from offramp.connector.charts.histogram import BinCounts, draw_histogram
from offramp.connector.charts.scales import fit_axis
from offramp.connector.charts.style import COLOURS, drawing, save
from offramp.connector.charts.svg import inline_svg, page_axes

__all__ = [
    "COLOURS",
    "BinCounts",
    "draw_histogram",
    "drawing",
    "fit_axis",
    "inline_svg",
    "page_axes",
    "save",
]
