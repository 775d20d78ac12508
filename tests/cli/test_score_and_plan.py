"""`score` and `plan` from the command line."""

import json

import polars as pl
import pytest

from tests import shared
from tests.commands import offramp
from tests.connector.ingest.files.sample import save
from tests.toys import EDGES, EXAMPLES, ITEMS


@pytest.fixture
def bare_edges(tmp_path):
    """The example's served lists alone, as a crawl would give them."""
    pl.read_csv(EDGES).filter(pl.col("rank") <= 10).write_csv(tmp_path / "bare.csv")
    return tmp_path / "bare.csv"


def test_score_gives_the_exact_answer_and_says_what_it_assumed(tmp_path):
    items = save(tmp_path, "i.csv", "id,kind,title\na,hoax,[red]\x1b[2J\nb,hoax,B\n")
    edges = save(tmp_path, "e.csv", "from,to\na,b\nb,c\n")
    flags = "--label-column", "kind", "--harmful-labels", "hoax"
    result = offramp("score", items, edges, *flags, "--json")
    assert result.json["worst"] == [{"id": "a", "segregation": 2}, {"id": "b", "segregation": 1}]
    assert result.json["notes"] == result.err.splitlines()
    assert "'from' as the source" in result.err and "1 item of 3 with no label" in result.err
    assert "[red]\\x1b[2J" in offramp("score", items, edges, *flags).out


def test_a_closed_trap_is_named_and_is_null_in_json(tmp_path):
    items = save(tmp_path, "i.csv", "id,label\na,1\nb,1\n")
    edges = save(tmp_path, "e.csv", "source,target\na,b\nb,a\n")
    assert "2 in all: a, b" in offramp("score", items, edges).out
    assert offramp("score", items, edges, "--json").json["max_segregation"] is None
    result = offramp("plan", items, edges, "--budget", 5, status=3)
    assert "2 harmful lists cannot be rewired, having no spares" in result.err


def test_a_plan_s_files_agree_with_what_it_prints(tmp_path):
    out, served = tmp_path / "plan.json", tmp_path / "served.parquet"
    flags = "--budget", 20, "--out", out, "--served-out", served, "--json"
    plan = offramp("plan", ITEMS, EDGES, *flags).json
    assert plan["budget_met"] and plan["before"]["max_segregation"] > 200
    assert plan["seconds"].keys() == {"read", "plan", "compile"}
    assert json.loads(out.read_text())["rewirings"] == plan["rewirings"]
    assert not any(step["estimated"] for step in plan["rewirings"])
    again = offramp("score", ITEMS, served, "--json").json
    assert again["max_segregation"] == pytest.approx(plan["after"]["max_segregation"], rel=1e-5)


@pytest.mark.parametrize("k", [0, 3])
def test_a_plan_as_a_table_has_titles(tmp_path, k):
    result = offramp("plan", ITEMS, EDGES, "-k", k, "--out", tmp_path / "plan.csv")
    table, titles = (
        pl.read_csv(tmp_path / "plan.csv"),
        dict(pl.read_csv(ITEMS)["id", "title"].rows()),
    )
    assert len(table) == k and f"Rewirings: {k}" in result.out
    assert table["added_title"].to_list() == [titles[name] for name in table["added"]]


def test_a_budget_that_is_not_met_has_its_own_status_and_still_a_plan():
    plan = offramp("plan", ITEMS, EDGES, "-k", 1, "--budget", 5, "--json", status=3).json
    assert plan["budget_met"] is False and len(plan["rewirings"]) == 1


def test_protected_items_of_the_settings_are_left_alone(monkeypatch):
    first = offramp("plan", ITEMS, EDGES, "-k", 1, "--json").json["rewirings"][0]["source"]
    monkeypatch.setenv("OFFRAMP_PROTECTED_ITEMS", first)
    steps = offramp("plan", ITEMS, EDGES, "-k", 5, "--json").json["rewirings"]
    assert first not in {step[end] for step in steps for end in ("source", "removed")}


@pytest.mark.parametrize(
    "flags",
    [
        ("--strategy", "best"),
        ("--objective", "least"),
        ("--budget", "nan"),
        ("--spares", "some"),
        ("--decimal", ";"),
        ("--out", EDGES),
        ("--out", "nowhere/plan.csv"),
        ("--out", "same.csv", "--served-out", "same.csv"),
    ],
    ids=str,
)
def test_bad_usage_stops_before_any_work(flags):
    result = offramp("plan", "absent.csv", EDGES, *flags, status=2)
    assert result.out == "" and result.err and "absent.csv" not in result.err


def test_a_lack_of_spares_is_said_plainly(bare_edges):
    result = offramp("plan", ITEMS, bare_edges, "--json")
    assert result.json["rewirings"] == []
    assert "26 harmful lists cannot be rewired, having no spares" in result.err
    assert "--spares two-hops" in result.err


@pytest.mark.parametrize("spares", ["two-hops", EXAMPLES / "embeddings.csv"])
@pytest.mark.parametrize("slots", [10, 12], ids=["full lists", "short lists"])
def test_estimated_spares_make_a_plan_possible_and_are_marked(bare_edges, spares, slots):
    flags = "--spares", spares, "-k", 3, "--slots", slots
    plan = offramp("plan", ITEMS, bare_edges, *flags, "--json").json
    assert plan["before"]["worst"] == offramp("score", ITEMS, bare_edges, "--json").json["worst"]
    assert plan["after"]["max_segregation"] < plan["before"]["max_segregation"] / 5
    assert [step["estimated"] for step in plan["rewirings"]] == [True] * 3
    assert "(estimated)" in offramp("plan", ITEMS, bare_edges, *flags).out


@shared.needs_headlines
def test_the_independent_checker_accepts_a_plan_on_the_headlines():
    plan = offramp("plan", shared.ITEMS, shared.EDGES, "-k", 5, "--json").json
    checker = shared.checker()
    true = checker.verify(*checker.load(shared.ITEMS, shared.EDGES), 10, 0.9, plan)
    assert plan["after"]["max_segregation"] == pytest.approx(true, rel=1e-5)
