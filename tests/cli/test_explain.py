import pytest

from tests.commands import offramp

ITEMS = """id,label,title
-aB_3,harmful,[red]Hyphen\x1b[2J
--json,harmful,Flag
007,harmful,Loop one
loop,harmful,Loop two
exit,neutral,Exit
"""
EDGES = """source,target,rank,score
-aB_3,--json,1,1
-aB_3,exit,2,0.5
--json,exit,1,1
007,loop,1,1
loop,007,1,1
exit,-aB_3,1,1
exit,unlisted,2,1
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "items.csv").write_text(ITEMS)
    (tmp_path / "edges.csv").write_text(EDGES)
    return "--items", tmp_path / "items.csv", "--edges", tmp_path / "edges.csv", "--slots", 1


def test_the_example_agrees_with_score():
    items, edges = "examples/items.csv", "examples/edges.csv"
    worst = offramp("score", items, edges, "--json").json["worst"][0]
    found = offramp("explain", worst["id"], "--items", items, "--edges", edges, "--json").json
    assert (found["segregation"], found["worse_items"]) == (pytest.approx(worst["segregation"]), 0)
    assert (len(found["lingers"]), found["title"] is None) == (10, False)


def test_ids_that_start_with_a_hyphen(files):
    assert offramp("explain", "-aB_3", *files, "--json").json["segregation"] == 2
    assert offramp("explain", *files, "--json", "--", "--json").json["title"] == "Flag"


def test_people_are_told_what_blocks_and_titles_stay_text(files):
    text = offramp("explain", "-aB_3", *files).out
    assert "-aB_3: [red]Hyphen\\x1b[2J" in text
    assert "blocked: τ" in text
    assert "needs τ ≤ 0.5" in text
    assert "The likeliest way out" in text


def test_the_guards_of_the_settings_apply(files, monkeypatch):
    monkeypatch.setenv("OFFRAMP_PROTECTED_ITEMS", "-aB_3")
    assert "protected_items" in offramp("explain", "-aB_3", *files).out


def test_a_trapped_item(files):
    found = offramp("explain", "007", *files, "--json").json
    assert (found["state"], found["segregation"]) == ("trapped", None)
    assert found["trap"]["items"] == ["007", "loop"]
    assert "It cannot be opened" in offramp("explain", "007", *files).out


@pytest.mark.parametrize(
    ("item", "words"), [("exit", "Neutral. Walks end here"), ("unlisted", "it has no label")]
)
def test_a_neutral_item(files, item, words):
    assert words in offramp("explain", item, *files).out


@pytest.mark.parametrize(
    ("item", "hint"),
    [("LOOP", "'loop'"), ("loop two", "'loop'"), ("exitt", "'exit'"), ("7", "Ids are text")],
)
def test_an_unknown_item_gets_a_hint(files, item, hint):
    result = offramp("explain", item, *files, "--json", status=2)
    assert hint in result.err
    assert result.out == ""


def test_one_file_without_the_other_is_refused(files):
    assert "give both" in offramp("explain", "007", *files[:2], status=2).err


def test_with_a_stop_probability_z_is_not_called_clicks(files):
    said = " ".join(offramp("explain", "loop", *files, "--stop", 0.5).out.split())
    assert "harmful items seen before a neutral one" in said


def test_with_a_budget_the_item_is_explained_as_the_plan_would_leave_it():
    files = "--items", "examples/items.csv", "--edges", "examples/edges.csv", "--budget", 10
    [step, *_] = offramp("plan", files[1], files[3], *files[4:], "--json").json["rewirings"]
    reach = offramp("explain", step["removed"], *files, "--json").json["reach"]
    assert (step["source"], step["rank"], None) in [
        (place["source"], place["before"], place["after"]) for place in reach["placements"]
    ]
    text = offramp("explain", step["removed"], *files).out
    assert "Where it was moved" in text and reach["statement"] in text
    assert "needs files" in offramp("explain", "a", "--budget", 10, status=2).err
