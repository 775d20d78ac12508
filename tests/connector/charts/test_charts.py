import re
from importlib.resources import files
from xml.etree.ElementTree import fromstring

import matplotlib
import pytest

from offramp.connector.charts import COLOURS, drawing, fit_axis, inline_svg, page_axes

TEXT = "</text><script>\"$x^$\" & 'more'"


def test_users_text_stays_text():
    with drawing():
        axes = page_axes()
        axes.text(0.5, 0.5, TEXT)
        axes.plot([0, 1], gid="line", label=TEXT)
        chart = fromstring(inline_svg(axes, "one", TEXT))
    assert chart.get("aria-label") == chart.findtext(".//g[@class='line']/title") == TEXT
    assert TEXT in [text.text for text in chart.iter("text")]
    assert chart.find(".//script") is None


def test_the_users_matplotlib_settings_neither_apply_nor_change():
    with matplotlib.rc_context({"text.usetex": True}):
        with drawing():
            assert not matplotlib.rcParams["text.usetex"]
        assert matplotlib.rcParams["text.usetex"] and matplotlib.rcParams["text.parse_math"]


def test_the_colours_are_those_of_the_pages_light_theme():
    css = files("offramp.worker.web.page").joinpath("page.css").read_text("utf-8")
    light = dict(re.findall(r"--([\w-]+): (#\w+)", css.partition("@media")[0]))
    assert {name: matplotlib.colors.to_hex(light[name]) for name in COLOURS} == COLOURS


@pytest.mark.parametrize(
    ("low", "high", "log", "expected"),
    [
        (0, 3, False, "0 1 2 3"),
        (0, 4_400, False, "0 1k 2k 3k 4k"),
        (1, 60, True, "1 2 5 10 20 50"),
        (0.6, 20_000, True, "1 10 100 1k 10k"),
    ],
)
def test_an_axis_has_round_ticks_and_then_infinity(low, high, log, expected):
    with drawing():
        axes = page_axes()
        infinity = fit_axis(axes.yaxis, low, high, log=log, infinite=True)
        assert [label.get_text() for label in axes.get_yticklabels()] == [*expected.split(), "∞"]
    assert high < infinity == axes.get_yticks()[-1] < axes.get_ylim()[1]
