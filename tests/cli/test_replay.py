import csv
import json

import pytest

from tests.commands import offramp
from tests.live import ranking
from tests.toys import write_graph
from tests.worker.harness import clique, cliques


@pytest.fixture
def replay(tmp_path):
    items, edges, log = tmp_path / "items.csv", tmp_path / "edges.csv", tmp_path / "events.jsonl"
    write_graph(cliques("h", "g"), items, edges)

    def run(events, *arguments, status=0):
        log.write_text("\n".join(e if isinstance(e, str) else json.dumps(e) for e in events))
        return offramp("replay", items, edges, log, "--slots", 3, *arguments, status=status)

    return run


def test_the_served_lists_score_as_the_replay_says(replay, tmp_path):
    served = tmp_path / "served.csv"
    result = replay(clique(), "--budget", 8, "--served-out", served, "--json").json
    scored = offramp("score", tmp_path / "items.csv", served, "--slots", 3, "--json").json

    assert result["final"]["max_segregation"] == pytest.approx(scored["max_segregation"])
    assert scored["max_segregation"] <= 8 and result["seconds"].keys() == {"read", "events"}
    with served.open() as file:
        added = [row for row in csv.DictReader(file) if row["target"] in ("n1", "n2", "n3")]
    assert (result["events"], result["rejected"], result["active_rewirings"]) == (4, 0, len(added))


def test_a_bad_line_is_named_and_the_rest_is_applied(replay):
    result = replay(["", "{broken", *clique()], "--budget", 8, "--json")
    assert "events.jsonl, line 2: It is not JSON" in result.err
    assert (result.json["events"], result.json["rejected"]) == (5, 1)
    assert result.json["active_rewirings"] > 0


def test_the_alerts_that_a_setting_would_raise_are_listed(replay):
    result = replay(clique(), "--budget", 8, "--mode", "observe", "--batch", 1, status=3)
    assert "closed_trap" in result.out and "Z is ∞ at the end" in result.out
    alerts = replay(clique(), "--mode", "observe", "--batch", 1, "--json").json["alerts"]
    assert [a["batch"] for a in alerts if a["kind"] == "closed_trap"] == [4]


def test_a_budget_out_of_reach_exits_3_and_says_why(replay):
    result = replay(clique(spares=()), "--budget", 8, "--json", status=3).json
    assert (result["budget_met"], result["shortfall"]["cause"]) == (False, "trap")


def test_an_empty_log_still_holds_the_budget(replay):
    result = replay([], "--budget", 3, "--json").json
    assert result["events"] == 0 and result["final"]["max_segregation"] <= 3


def test_a_missing_budget_is_asked_for(replay):
    assert "--budget" in replay([], status=2).err


def test_a_replay_that_refused_most_events_fails_whatever_z_is(replay):
    events = ['{"item": "h0"}'] * 3 + list(clique(exits=4))[:2]
    result = replay(events, "--budget", 8, status=2)
    assert "3 of 5 events were refused" in result.err and "IN DOUBT" in result.out
    document = replay(events, "--budget", 8, "--json", status=2).json
    assert (document["all_clear"], document["doubts"][0]["code"]) == (False, "dead_letters")


def test_one_refused_event_is_a_doubt_since_it_may_have_been_a_harmful_label(replay):
    events = list(clique(exits=4))
    assert replay(events, "--budget", 8, "--json").json["all_clear"]
    lost = '{"type": "label", "item": "n0", "harmful": "perhaps"}'
    document = replay([*events, lost], "--budget", 8, "--json").json
    assert (document["all_clear"], document["doubts"][0]["code"]) == (False, "dead_letters")


def test_a_replay_that_ends_with_no_harmful_list_fails(replay):
    emptied = [ranking(f"{prefix}{n}") for prefix in "hg" for n in range(4)]
    assert "there are no edges" in replay(emptied, "--budget", 8, status=2).err
    assert "no_harmful_lists" in replay(emptied, "--budget", 8, "--allow-mismatch").out
