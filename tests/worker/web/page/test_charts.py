"""Where the page's charts put things, read back from their SVG."""

import math
import re
from concurrent.futures import ThreadPoolExecutor
from xml.etree.ElementTree import fromstring

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from offramp.worker.web.page import render
from offramp.worker.web.page.charts import histogram, timeline
from tests.worker.web.page.views import eventful, opened, point, trapped, view

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def chart_of(shown):
    return timeline(shown.points, shown.source, shown.budget)


def vertices(svg, name):
    """The vertices of each path of a class, as percentages of the chart from its top left."""
    found = []
    for box in fromstring(svg).iterfind(f".//g[@class='{name}']/svg"):
        width, height = map(float, box.get("viewBox").split()[2:])
        pairs = re.findall(r"[ML] (\S+) (\S+)", box[0].get("d"))
        found.append([(100 * float(x) / width, 100 * float(y) / height) for x, y in pairs])
    return found


def labels(svg, axis):
    """The place of each text along an axis, as a percentage."""
    return {text.text: float(text.get(axis)[:-1]) for text in fromstring(svg).iter("text")}


def test_the_curve_and_the_budget_stand_at_their_values():
    points = [point(0, 20), point(100, 10, peak=40, rewired=1)]
    svg = chart_of(view(opened(), points=points, budget=30, source="replay")).svg
    top = 40 * 1.1
    drawn = [(x, top * (1 - y / 100)) for x, y in vertices(svg, "curve")[0]]
    expected = [(0, 20), (99, 20), (100, 40), (100, 10)]
    assert drawn == [pytest.approx(vertex, abs=0.01) for vertex in expected]
    assert top * (1 - vertices(svg, "budget")[0][0][1] / 100) == pytest.approx(30, abs=0.01)


def test_a_live_history_is_labelled_in_utc():
    svg = chart_of(view(opened(), points=[point(0, 5), point(1_200, 6)])).svg
    assert labels(svg, "x")["22:20"] == pytest.approx(100 * 400 / 1_200, abs=0.01)


def test_a_long_history_is_thinned_and_keeps_its_one_peak():
    points = [point(second, 5 + second % 3, rewired=1) for second in range(30_000)]
    points[12_345] = point(12_345, 5, peak=math.inf)
    chart = chart_of(view(opened(), points=points))
    peaks = [(x, y) for x, y in vertices(chart.svg, "curve")[0] if y < 10]
    assert [round(x) for x, _ in peaks] == [41]
    assert peaks[0][1] == pytest.approx(labels(chart.svg, "y")["∞"], abs=2)
    assert sum(mark.rewired for mark in chart.interventions) == 29_999
    assert len(chart.svg) < 100_000


def test_the_bars_stand_at_their_z_and_are_red_only_over_the_budget():
    """z is 4 and 6 in the open trap, and infinite in the closed one."""
    svg = histogram(view(trapped(), budget=5))
    four, six, infinite = ([x for x, _ in bar] for bar in vertices(svg, "bar"))
    ticks = labels(svg, "x")
    assert ticks["2"] < min(four) < max(four) < ticks["5"] < min(six) < max(six) < ticks["10"]
    assert min(infinite) < ticks["∞"] < max(infinite)
    fills = [path.get("fill") for path in fromstring(svg).iterfind(".//g[@class='bar']//path")]
    assert fills == ["var(--z)", "var(--bad)", "var(--bad)"]


def test_pages_rendered_at_once_equal_those_rendered_alone():
    views = [eventful("Plain"), view(trapped(), points=[point(0, 5), point(60, 900)])]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(render, views * 3)) == [render(one) for one in views] * 3


z = st.sampled_from([0.0, 1.0, math.inf]) | st.floats(1, 1e16)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.floats(0, 1e8), z, z), min_size=1, max_size=5),
    st.none() | st.floats(1, 1e300),
    st.sampled_from(["live", "replay", "plan"]),
)
@example([(0, 1e16, math.inf), (0.001, 0, 1)], 1e300, "live")
def test_any_history_is_drawn_inside_its_chart(history, budget, source):
    points = [point(second, after, peak=peak, rewired=1) for second, after, peak in history]
    svg = chart_of(view(opened(), points=points, budget=budget, source=source)).svg
    (curve,) = vertices(svg, "curve")
    assert all(-0.01 <= place <= 100.01 for vertex in curve for place in vertex)
    assert len(labels(svg, "x")) >= 2
