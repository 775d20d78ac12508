"""A Matplotlib chart as an `<svg>` element for a page that allows no inline styles.

Matplotlib's SVG has a fixed size, fixed colours and `style` attributes, which a strict
Content-Security-Policy refuses. The element made here fills whatever box the page gives it: lines
and areas stretch, while text, markers and line widths keep their size.
"""

import io
import re
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from offramp.connector.charts.style import COLOURS

_WIDTH, _HEIGHT = 600, 260
"""The size at which a chart is drawn, in points. A point becomes a CSS pixel."""
_VARIABLES = {colour: f"var(--{name})" for name, colour in COLOURS.items()}


def page_axes() -> Axes:
    """Axes that fill a new figure. The tick labels overflow it, into the margin the page leaves.

    Put the title, the names of the axes and the legend in the page's HTML, where they can wrap.
    """
    axes = Figure(figsize=(_WIDTH / 72, _HEIGHT / 72), frameon=False).add_axes((0, 0, 1, 1))
    axes.set_facecolor("none")
    axes.spines["left"].set_visible(False)
    axes.spines["bottom"].set_color(COLOURS["rule"])
    axes.tick_params(length=0, pad=9, labelsize=12)
    axes.tick_params("x", pad=14)
    return axes


def inline_svg(axes: Axes, name: str, description: str) -> str:
    """The chart on `page_axes()` as markup, with all text escaped. Call it inside `drawing()`.

    An artist's `gid` becomes its CSS class, and then its `label` becomes a tooltip. `name` must be
    unique on the page. `description` is read out by screen readers.
    """
    marked = {}
    for number, artist in enumerate(axes.findobj(lambda artist: bool(artist.get_gid()))):
        marked[f"marked-{number}"] = str(artist.get_gid()), str(artist.get_label())
        artist.set_gid(f"marked-{number}")
    # The salt keeps the ids of markers apart from those of the page's other charts.
    with io.StringIO() as file, rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        axes.figure.canvas.print_figure(file, format="svg")
        drawn = fromstring(file.getvalue())
    for element in drawn.iter():
        element.tag = element.tag.rpartition("}")[2]
        _replace_style(element)
    chart = Element("svg", {"class": "chart", "role": "img", "aria-label": description})
    chart.extend(drawn.iterfind("g/*"))
    for group in chart.findall(".//g"):
        group[:] = map(_stretch, group)
        if found := marked.get(group.attrib.pop("id", "")):
            group.attrib["class"], label = found
            if label and not label.startswith("_"):  # Matplotlib's sign for "no label".
                SubElement(group, "title").text = label
    return tostring(chart, encoding="unicode")


def _replace_style(element: Element) -> None:
    """Turn `style` into presentation attributes, and leave the font's family to the page."""
    for name, value in re.findall(r"([\w-]+): ([^;]+)", element.attrib.pop("style", "")):
        if name not in ("font", "font-family"):
            element.set(name, _VARIABLES.get(value, value))
    if link := element.attrib.pop("{http://www.w3.org/1999/xlink}href", None):
        element.set("href", link)


def _stretch(element: Element) -> Element:
    """Return the element, placed by shares of the chart's box in place of points."""
    clipped = element.attrib.pop("clip-path", None)
    if element.tag in ("text", "use") and "x" in element.attrib:
        element.attrib.pop("transform", None)
        element.set("x", f"{float(element.attrib['x']) / _WIDTH:.2%}")
        element.set("y", f"{float(element.attrib['y']) / _HEIGHT:.2%}")
    elif element.tag == "path":
        outline = re.sub(r"(\.\d\d)\d+", r"\1", element.get("d", ""))
        element.set("d", " ".join(outline.split()))
        element.set("vector-effect", "non-scaling-stroke")
        box = Element("svg", viewBox=f"0 0 {_WIDTH} {_HEIGHT}", preserveAspectRatio="none")
        box.set("overflow", "hidden" if clipped else "visible")
        box.append(element)
        return box
    return element
