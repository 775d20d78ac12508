"""What `plan` prints and saves when it reorders, and how it qualifies a budget that is met."""

import json

import polars as pl
import pytest

from offramp import api
from tests.commands import offramp
from tests.connector.ingest.files.sample import save
from tests.toys import EDGES, ITEMS

SPEND = "--rewire-from", "any", "--max-relevance-loss", 0.008
KEYWORDS = {"reorder": True, "rewire_from": "any", "max_relevance_loss": 0.008}


@pytest.fixture(scope="module")
def plan():
    return api.plan(ITEMS, EDGES, holdout=0.1, holdout_salt="s", **KEYWORDS)


def lists_of(table, column):
    return {u: rows.sort("rank")[column].to_list() for (u,), rows in table.group_by("source")}


def test_the_table_the_served_lists_and_the_penalties_agree(plan, tmp_path):
    out, served, penalties = (tmp_path / name for name in ("p.csv", "s.csv", "p.json"))
    files = "--out", out, "--served-out", served, "--penalties-out", penalties
    holdout = "--holdout", 0.1, "--holdout-salt", "s"
    found = offramp("plan", ITEMS, EDGES, "--reorder", *SPEND, *files, *holdout, "--json").json
    assert found["after"]["exposure"] == pytest.approx(plan.after.exposure) and found["modelled"]

    rankings, table = pl.read_csv(EDGES), pl.read_csv(out)
    upstream = lists_of(rankings.filter(pl.col("rank") <= 10), "target")
    after = lists_of(pl.read_csv(served), "target")
    changed = {u for u in upstream if upstream[u] != after[u]}
    assert len(changed) == found["reordering"]["changed_lists"] > 0
    assert lists_of(table, "before") == {u: upstream[u] for u in changed}
    assert lists_of(table, "after") == {u: after[u] for u in changed}
    titles = dict(pl.read_csv(ITEMS)["id", "title"].rows())
    assert table["after_title"].to_list() == [titles[name] for name in table["after"]]

    plan.write_penalties(tmp_path / "api.json")
    assert json.loads(penalties.read_text()) == json.loads((tmp_path / "api.json").read_text())
    reranker = api.Reranker.load(penalties)
    assert (reranker.constants.holdout, reranker.constants.holdout_salt) == (0.1, "s")
    for (source,), rows in rankings.group_by("source"):
        order = reranker.rerank(rows["target", "score"].rows(), source=source).items
        assert order[:10] == after[source]


def test_people_see_lists_before_and_after_who_loses_and_a_viewer_who_leans(plan):
    text, first = (
        offramp("plan", ITEMS, EDGES, "--reorder", *SPEND).out,
        min(plan.reordering.lists, key=lambda change: change.ndcg),
    )
    assert f"before  {', '.join(first.before)}\n  after   {', '.join(first.after)}" in text
    assert f"(--lean 3), Z is {plan.at_lean.max_segregation:.2f}" in text and "modelled" in text
    loser = plan.views.losers[0]
    row = [
        "Harmful,",
        "loses",
        loser.id,
        f"{1000 * loser.before:,.2f}",
        f"{1000 * loser.after:,.2f}",
    ]
    assert row in [line.split()[:5] for line in text.splitlines()]


def test_demotion_implies_reordering_and_leaves_more_harm(plan):
    demoted = offramp("plan", ITEMS, EDGES, "--strategy", "demote", *SPEND, "--json").json
    same = api.plan(ITEMS, EDGES, **KEYWORDS | {"strategy": "demote", "reorder": None})
    assert demoted["after"]["exposure"] == pytest.approx(same.after.exposure)
    assert plan.after.exposure < same.after.exposure < plan.before.exposure


def test_a_plan_that_changes_nothing_still_has_its_columns(plan):
    idle = api.plan(ITEMS, EDGES, reorder=True, budget=10_000)
    assert idle.table().is_empty() and idle.table().schema == plan.table().schema


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (("--penalties-out", "p.json"), "Add --reorder"),
        (("--reorder", "--holdout", 0.1), "Add --penalties-out"),
        (("--strategy", "demote", "--no-reorder"), "cannot be off"),
        (("--reorder", "--out", "p.json", "--penalties-out", "p.json"), "same file"),
    ],
)
def test_flags_that_contradict_each_other_stop_before_any_work(flags, remedy):
    assert remedy in offramp("plan", "absent.csv", EDGES, *flags, status=2).err


def test_a_plan_of_swaps_has_no_penalties(tmp_path):
    with pytest.raises(api.InputError, match="reorder=True"):
        api.plan(ITEMS, EDGES, k=1).write_penalties(tmp_path / "p.json")


@pytest.mark.parametrize("command", ["plan", "score"])
@pytest.mark.parametrize(
    ("items", "edges", "code"),
    [
        ("a,0\nb,0\n", "a,b\nb,a\n", "no_harmful_items"),
        ("a,1\nb,0\n", "a,b\nb,a\n", "thin_all_clear"),
        ("a,1\nb,1\n", "a,x\nb,y\n", "input"),
    ],
)
def test_a_budget_that_is_met_for_a_bad_reason_is_in_doubt(tmp_path, command, items, edges, code):
    files = (
        save(tmp_path, "i.csv", "id,label\n" + items),
        save(tmp_path, "e.csv", "from,to\n" + edges),
    )
    arguments = command, *files, "--budget", 5, "--allow-mismatch"
    assert code in [doubt["code"] for doubt in offramp(*arguments, "--json").json["doubts"]]
    assert "IN DOUBT" in offramp(*arguments).out


def test_a_score_is_not_within_budget_while_its_exposure_is_over(monkeypatch):
    monkeypatch.setenv("OFFRAMP_EXPOSURE_BUDGET", "5")
    arguments = "score", ITEMS, EDGES, "--escape", 3, "--budget", 1000
    assert offramp(*arguments, "--json").json["budget_met"] is False
    assert "Exposure is OVER the budget of 5" in offramp(*arguments).out


def test_a_sound_all_clear_has_no_doubt():
    result = offramp("plan", ITEMS, EDGES, "--escape", 3, "--budget", 30)
    assert "Budget: 30.00, met\n" in result.out and "DOUBT" not in result.out


def test_harm_of_another_category_is_warned_of_until_it_is_decided(tmp_path):
    labels = "id,category,label\na,hoax,1\nb,hoax,1\nc,hate,1\nd,hoax,0\n"
    lists = "from,to,score\na,b,1\na,c,.99\na,d,.98\nb,a,1\nc,d,1\nd,c,1\n"
    files = save(tmp_path, "i.csv", labels), save(tmp_path, "e.csv", lists)
    arguments = "plan", *files, "--slots", 1, "--strategy", "greedy", "--harmful-labels", "hoax"
    assert "free to add 1 item labelled hate" in offramp(*arguments).out
    for barred, added in ("none", "c"), ("hate", "d"):
        found = offramp(*arguments, "--barred-labels", barred, "--json").json
        assert [step["added"] for step in found["rewirings"]] == [added]
        assert not any("free to add" in warning for warning in found["warnings"])
    assert "  hate: 0" not in (text := offramp(*arguments, "--barred-labels", "hate").out)
    assert "\n  hate: " in text and "\n  hoax: " in text


def test_the_file_commands_read_the_harmful_labels_of_the_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, "offramp.toml", 'harmful_labels = ["hoax"]\nlabel_column = "kind"')
    items = save(tmp_path, "i.csv", "id,kind\na,hoax\nb,hoax\nc,news\n")
    edges = save(tmp_path, "e.csv", "from,to\na,b\nb,c\n")
    assert offramp("score", items, edges, "--json").json["max_segregation"] == 2
