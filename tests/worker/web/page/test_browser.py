"""The page as Chromium lays it out, wide and narrow."""

import math

import pytest

from offramp.connector.graph import Graph
from offramp.connector.ingest.files import read_graph
from offramp.engine import Catalogue, Model, Segregation, plan
from offramp.worker.web.page import render
from offramp.worker.web.page.plans import plan_view
from tests import shared
from tests.worker.web.page.browser import measure
from tests.worker.web.page.views import MARKUP, eventful, opened, point, trapped, view

WIDE, NARROW = WIDTHS = 1280, 360


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    views = {
        "empty": view(Graph(Catalogue(Model())), budget=None),
        "infinite": view(trapped(), points=[point(0, 5), point(60, math.inf)]),
        "weeks": view(opened(), points=[point(0, 2), point(30 * 86_400, 4_000, rewired=3)]),
        "plain": eventful("Plain"),
        "markup": eventful(MARKUP),
        "long": eventful("W" * 1_000 + "\x00\ud800"),
    }
    pages = {name: render(one) for name, one in views.items()}
    return measure(pages, WIDTHS, tmp_path_factory.mktemp("pages"))


def assert_fits(page, width):
    assert page["styled"], "the content policy refused the style sheet"
    assert page["inline_styles"] == 0, "the content policy refuses inline styles"
    assert page["overflow"] == 0
    assert page["astray"] == page["colliding"] == []
    assert page["side_by_side"] == (width == WIDE)


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("name", ["empty", "infinite", "weeks", "plain", "markup", "long"])
def test_everything_fits(found, name, width):
    assert_fits(found[f"{name}@{width}"], width)


@pytest.mark.parametrize("width", WIDTHS)
def test_the_charts_and_the_exits_are_drawn(found, width):
    drawn = found[f"plain@{width}"]["drawn"]
    assert drawn.pop(".bar") >= 2
    assert drawn == {".curve": 1, ".mark": 2, ".exit": 2, ".budget": 2}


@pytest.mark.parametrize("width", WIDTHS)
def test_the_shaded_area_lies_under_its_curve(found, width):
    assert found[f"weeks@{width}"]["area_beside_curve"] == [pytest.approx(0, abs=1)]


def test_text_and_marks_keep_their_size_at_any_width(found):
    wide, narrow = (found[f"plain@{width}"] for width in WIDTHS)
    assert wide["mark_sizes"] == narrow["mark_sizes"] == [[10, 10], [7, 7]]
    assert max(wide["label_heights"]) == max(narrow["label_heights"]) >= 12


def test_marks_and_bars_have_tooltips(found):
    tooltips = found[f"plain@{WIDE}"]["tooltips"]
    assert tooltips[:2] == ["2 rewired, 0 undone: Z ∞ → 6.0", "0 rewired, 1 undone: Z 6.0 → 6.0"]
    assert "3 items with z infinite" in found[f"infinite@{WIDE}"]["tooltips"]


def test_the_charts_follow_the_dark_theme(found, tmp_path):
    dark = measure({"plain": render(eventful("Plain"))}, [WIDE], tmp_path, dark=True)
    assert found[f"plain@{WIDE}"]["curve_colours"] == ["rgb(36, 86, 196)"]
    assert dark[f"plain@{WIDE}"]["curve_colours"] == ["rgb(130, 170, 255)"]


def test_an_empty_graph_says_so(found):
    text = found[f"empty@{WIDE}"]["text"]
    assert "No item is harmful" in text["worst"]
    assert "Nothing is recorded" in text["timeline"]


def test_an_infinite_z_is_shown_as_such(found):
    page = found[f"infinite@{WIDE}"]
    assert "Over budget" in page["header"]
    assert page["text"]["z"] == "∞"
    assert all("∞" in page["text"][part] for part in ("timeline", "distribution", "worst"))
    assert "no recommendation leads out of 3 harmful items" in page["text"]["trap"]


def test_markup_shows_as_text(found):
    page = found[f"markup@{WIDE}"]
    assert page["tags"] == found[f"plain@{WIDE}"]["tags"]
    assert not {"script", "img", "iframe"} & set(page["tags"])
    assert MARKUP in page["header"]
    for part in "worst", "trap", "changes", "alerts", "note":
        assert MARKUP in page["text"][part]


@shared.needs_headlines
def test_a_plan_on_the_headlines_graph(tmp_path):
    graph = read_graph(shared.ITEMS, shared.EDGES, Model())
    segregation = Segregation(graph.catalogue)
    made = plan(segregation, k=10, with_floor=False)
    pages = {"plan": render(plan_view(graph, segregation, made, "headlines"))}
    found = measure(pages, WIDTHS, tmp_path)
    for width in WIDTHS:
        page = found[f"plan@{width}"]
        assert_fits(page, width)
        assert page["text"]["z"] == f"{made.after.max_segregation:,.1f}"
        assert page["drawn"][".exit"] >= 1
        worst = graph.title(graph.catalogue.item(made.after.worst[0][0]))
        assert worst in page["text"]["worst"]
