import warnings

import pytest

from offramp.cli.output.plots import figure, tradeoff_figure
from offramp.engine import STRATEGIES
from offramp.engine.analysis.compare import compare
from offramp.engine.analysis.tradeoff import TradeOff
from tests.commands import offramp
from tests.toys import toy

EXAMPLE = "examples/items.csv", "examples/edges.csv"
QUICK = "-k", 2, "--strategies", "greedy", "--taus", 0.9


def test_json_has_every_strategy_and_the_papers_sweep_and_agrees_with_plan():
    found = offramp("compare", *EXAMPLE, "-k", 3, "--json").json
    assert [curve["strategy"] for curve in found["strategies"]] == list(STRATEGIES)
    assert [curve["tau"] for curve in found["sweep"]] == [0.5, 0.8, 0.9, 0.99]
    planned = offramp("plan", *EXAMPLE, "-k", 3, "--json").json["after"]["max_segregation"]
    assert found["strategies"][0]["points"][-1]["max_segregation"] == pytest.approx(planned)
    assert sum(found["distribution"]["after"]) == found["before"]["harmful_items"]


def test_the_table_shows_the_same_figures():
    point = offramp("compare", *EXAMPLE, *QUICK, "--json").json["strategies"][0]["points"][-1]
    rows = [line.split()[:4] for line in offramp("compare", *EXAMPLE, *QUICK).out.splitlines()]
    assert ["greedy", "2", f"{point['max_segregation']:.2f}", f"{point['ratio']:.3f}"] in rows


def test_exposure_alone_puts_demotion_swaps_and_reordering_on_one_chart(tmp_path):
    flags = "--exposure-only", "--plot", tmp_path / "a.svg", "--json"
    points = offramp("compare", *EXAMPLE, *flags).json["tradeoff"]
    assert points == offramp("compare", *EXAMPLE, *QUICK, "--json").json["tradeoff"]
    (axes,) = tradeoff_figure([TradeOff(**point) for point in points]).axes
    drawn = {line.get_label(): line.get_ydata().tolist() for line in axes.lines}
    for label, method in ("demotion",) * 2, ("swaps", "pricing"), ("reordering",) * 2:
        assert drawn[label] == [point["exposure"] for point in points if point["method"] == method]
    assert (tmp_path / "a.svg").exists()
    assert "leave out -k" in offramp("compare", *EXAMPLE, *flags, "-k", 3, status=2).err


def test_traps_are_null_in_json_and_explained_in_the_table(tmp_path):
    files = tmp_path / "items.csv", tmp_path / "edges.csv"
    files[0].write_text("id,label\na,harmful\nb,harmful\nc,harmful\nd,harmful\nx,neutral\n")
    files[1].write_text(
        "source,target,rank,score\na,b,1,1\na,x,2,0.95\nb,a,1,1\nc,d,1,1\nc,x,2,0.95\nd,c,1,1\n"
    )
    short = offramp("compare", *files, "--slots", 1, "-k", 1, "--json")
    assert short.json["strategies"][0]["points"][-1]["ratio"] is None
    assert "Raise -k" in short.err
    text = offramp("compare", *files, "--slots", 1).out
    assert "Z₀ is 2.00: Z after opening 2 of the traps." in text
    assert "Traps left closed at τ = 0.99: 2" in text


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_plots_are_saved_in_the_format_of_their_name(tmp_path, name, start):
    assert offramp("compare", *EXAMPLE, *QUICK, "--plot", tmp_path / name, "--json").json["k"] == 2
    assert [path.read_bytes()[: len(start)] for path in tmp_path.iterdir()] == [start]


@pytest.mark.parametrize("harmful", ["", "a", "a b", "a b c d"], ids=lambda ids: ids or "none")
def test_the_plots_draw_the_finite_points_and_keep_their_layout(harmful):
    lists = {"a": {"b": 1, "x": 0.95}, "b": "a", "c": {"d": 1, "x": 0.95}, "d": "c"}
    found = compare(toy(harmful, lists, slots=1), ["greedy"], [0.99], k=1)
    whole = figure(found)
    with warnings.catch_warnings(action="error", category=UserWarning):
        whole.draw_without_rendering()
    assert all(axes.get_position().width > 0.2 for axes in whole.axes)
    finite = [[p.k, p.ratio] for p in found.strategies[0].points if p.ratio < float("inf")]
    assert whole.axes[0].lines[0].get_xydata().tolist() == finite


@pytest.mark.parametrize(
    ("flag", "value", "remedy"),
    [
        ("--strategies", "best", "top-delta"),
        ("--strategies", ",", "top-delta"),
        ("--taus", "0.9,high", "0.8,0.95"),
        ("--taus", "nan", "0.8,0.95"),
        ("--plot", "plots.txt", ".png"),
        ("--plot", "no/such/folder.png", "folder"),
    ],
)
def test_mistakes_are_refused_before_any_work(flag, value, remedy):
    result = offramp("compare", *EXAMPLE, flag, value, status=2)
    assert remedy in result.err
    assert result.out == ""
