"""What the commands say of exits, labels and exposure."""

import polars as pl
import pytest

from offramp import api
from offramp.connector.graph import Graph
from tests.commands import offramp
from tests.connector.ingest.files.sample import save
from tests.toys import EDGES, ITEMS, toy, write_graph


@pytest.fixture
def revolving(tmp_path):
    """The only exit has no label, a title that is a formula, and leads straight back."""
    items = save(tmp_path, "i.csv", "id,label,title\na,1,A\nb,1,B\nm,,=1+1\nx,0,X\n")
    return items, save(tmp_path, "e.csv", "source,target\na,b\nb,m\nm,a\nx,a\n")


def test_score_and_plan_say_when_the_all_clear_is_thin(revolving):
    for command in "score", "plan":
        result = offramp(command, *revolving, "--budget", 5)
        assert "come straight back 100 %" in " ".join(result.out.split())
        assert "--escape 3" in result.out + result.err
        assert len(offramp(command, *revolving, "--budget", 5, "--json").json["warnings"]) == 1
    strict = offramp("plan", *revolving, "--budget", 5, "--escape", 3, "--json", status=3).json
    assert (strict["after"]["escape"], strict["shortfall"]["cause"]) == (3, "trap")


def test_a_report_of_a_thin_plan_is_in_doubt_and_lists_the_label(revolving, tmp_path):
    offramp("report", *revolving, "--budget", 5, "--out", out := tmp_path / "r.html")
    page = out.read_text()
    assert "In doubt" in page and "Within budget" not in page and "Labels to review" in page


def test_review_lists_titles_and_saves_them_as_text(revolving, tmp_path):
    (item,) = offramp("review", *revolving, "--json").json["items"]
    assert (item["id"], item["title"], item["max_if_harmful"]) == ("m", "=1+1", None)
    offramp("review", *revolving, "--out", tmp_path / "q.csv")
    assert pl.read_csv(tmp_path / "q.csv")["title"].to_list() == ["'=1+1"]
    offramp("review", *revolving, "--out", tmp_path / "q.xlsx")
    assert pl.read_excel(tmp_path / "q.xlsx")["id", "title"].rows() == [("m", "=1+1")]


def test_explain_shows_where_an_exit_leads(revolving):
    flags = "--items", revolving[0], "--edges", revolving[1]
    (way,) = offramp("explain", "a", *flags, "--json").json["exits"]
    assert (way["id"], way["leads_to"], way["return_rate"], way["unlabelled"]) == (
        "m",
        "a",
        1,
        True,
    )


def test_each_item_s_exposure_is_exported_and_averages_to_the_whole(tmp_path):
    score = offramp("score", ITEMS, EDGES, "--out", tmp_path / "s.parquet", "--json").json
    table = pl.read_parquet(tmp_path / "s.parquet")
    assert table["exposure"].mean() == pytest.approx(score["exposure"], rel=1e-5)
    assert table.equals(api.item_scores(ITEMS, EDGES))


def test_a_missed_exposure_budget_exits_with_3_though_z_is_within_its_own():
    flags = "--budget", 20, "--exposure-budget", 0.01, "--json"
    plan = offramp("plan", ITEMS, EDGES, *flags, status=3).json
    assert plan["after"]["max_segregation"] <= 20 and plan["budget_met"] is False
    same = api.plan(ITEMS, EDGES, budget=20, exposure_budget=0.01)
    assert same.after.exposure == pytest.approx(plan["after"]["exposure"]) and same.shortfall


def test_compare_gives_a_curve_on_which_exposure_falls_as_relevance_is_spent():
    flags = "-k", 3, "--strategies", "greedy", "--taus", 0.9, "--json"
    points = offramp("compare", ITEMS, EDGES, *flags).json["tradeoff"]
    priced = sorted(
        (p["relevance_lost"], p["exposure"]) for p in points if p["method"] == "pricing"
    )
    exposures = [exposure for _, exposure in priced]
    assert exposures == sorted(exposures, reverse=True) and exposures[-1] < 0.9 * exposures[0]


def test_compare_uses_estimated_spares(tmp_path):
    pl.read_csv(EDGES).filter(pl.col("rank") <= 10).write_csv(bare := tmp_path / "bare.csv")
    flags = "-k", 3, "--strategies", "greedy", "--taus", 0.5, "--tau", 0.5, "--spares", "two-hops"
    (curve,) = offramp("compare", ITEMS, bare, *flags, "--json").json["strategies"]
    assert curve["points"][-1]["rewirings"] > 0


def test_a_graph_with_no_harmful_item_is_not_simply_within_its_budget(tmp_path):
    files = tmp_path / "i.csv", tmp_path / "e.csv"
    write_graph(Graph(toy("", {"a": "b", "b": "a"})), *files)
    assert "IN DOUBT" in offramp("score", *files, "--budget", 5).out
    (warning,) = offramp("plan", *files, "--budget", 5, "--json").json["warnings"]
    assert "no item is harmful" in warning
