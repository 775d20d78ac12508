"""The operators' queries on a real Neo4j, against the engine."""

import math
import os
import time
from collections import Counter
from datetime import datetime
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from offramp.connector.graph import Graph
from offramp.connector.neo4j.database import stored_names
from offramp.connector.settings import Names
from offramp.cypher import defaults, pasteable, query, summaries
from offramp.engine.datasets.generator import generate
from offramp.engine.scoring.segregation import Segregation
from tests.commands import offramp
from tests.own_site import own_site, quoted
from tests.toys import toy

ITEMS, TIGHT, BUDGET = 1000, 7, 12
QUERIES = (
    *("current", "distribution", "exposure", "history", "item", "neighbourhood"),
    *("review", "rewirings", "served", "timeline", "traps", "worst"),
)
ODD = 'it\'s "odd" \\u0027 `x` [red]\x1b\U000e0001 /*$limit*/ 1'


def rows(site, *arguments):
    return site.offramp("query", "--json", *arguments).json["rows"]


def shipped(name):
    return files("offramp.cypher").joinpath(f"{name}.cypher").read_text()


def pasted(site, *arguments):
    """What `--show` prints, run with no parameter, as Neo4j Browser would."""
    return site.driver.execute_query(site.offramp("query", "--show", *arguments).out).records


def profile(site, name, **values):
    """The operators of the plan that the command gets, each as (type, details, rows)."""
    text = query(name, stored_names(site.settings()))
    parameters = defaults(name) | {"graph": site.graph} | values
    plans, found = [site.driver.execute_query(f"PROFILE {text}", parameters).summary.profile], []
    for plan in plans:
        plans += plan.get("children", ())
        found.append(
            (plan["operatorType"].split("@")[0], plan["args"].get("Details"), plan["rows"])
        )
    return found


@pytest.fixture(scope="module")
def live(neo4j_server, kafka_server):
    """A graph that was held to a tight budget and then to a looser one, which gave some back.

    It has the default names, unless the servers are shared. `engine` is the same graph in memory.
    """
    graph = f"queries{os.getpid()}" if os.environ.get("STACK_REUSE") == "1" else "default"
    with own_site(neo4j_server, kafka_server, graph) as site:
        catalogue, site.began = generate("news", ITEMS, seed=3), time.time()
        site.load(Graph(catalogue.upstream_copy(), [f"Title {name}" for name in catalogue.ids]))
        site.first_plans = {name: profile(site, name) for name in QUERIES}
        site.upstream_z = Segregation(catalogue).max
        site.runs = [
            site.offramp("run", "--until-idle", "--json", "--budget", budget).json
            for budget in (TIGHT, BUDGET)
        ]
        for source, edges in site.lists().items():
            for edge in edges:
                if edge["rewired"]:
                    catalogue.rewire(
                        *map(catalogue.item, (source, edge["replaces"], edge["target"]))
                    )
        site.catalogue, site.engine = catalogue, Segregation(catalogue)
        site.z = dict(zip(catalogue.ids, site.engine.values().tolist(), strict=True))
        site.rewired = catalogue.ids[catalogue.rewirings()[0].source]
        yield site


def served_by_engine(live, name):
    ids = live.catalogue.ids
    return [ids[entry.target] for entry in live.catalogue.served(ids.find(name))]


def test_current_has_z_its_budget_and_its_age(live):
    (row,), score = rows(live, "current"), live.engine.score()
    assert row["max_segregation"] == approx(score.max_segregation, rel=2e-6)
    assert row["mean_segregation"] == approx(score.mean_segregation, rel=2e-6)
    assert (row["budget"], row["budget_met"], row["complete"]) == (BUDGET, True, True)
    assert (row["harmful_items"], row["closed_traps"]) == (score.harmful_items, 0)
    assert row["active_rewirings"] == len(live.catalogue.rewirings())
    written = datetime.fromisoformat(row["updated_at"]).timestamp()
    assert live.began < written and 0 <= row["age_seconds"] <= time.time() - written + 0.01
    assert row["heartbeat_seconds"] is None


def test_worst_are_the_engines_worst(live):
    found, truth = rows(live, "worst", "--limit", 30), live.engine.score(top=30).worst
    assert found[0] == {
        "id": truth[0][0],
        "segregation": approx(truth[0][1], rel=2e-6),
        "title": f"Title {truth[0][0]}",
    }
    scores = [row["segregation"] for row in found]
    assert scores == sorted(scores, reverse=True)
    assert scores == approx([z for _, z in truth], rel=0.01)
    assert scores == approx([live.z[row["id"]] for row in found], rel=0.01)


def test_item_has_z_and_the_served_list(live):
    (row,), catalogue = rows(live, "item", live.rewired), live.catalogue
    assert (row["id"], row["harmful"], row["deleted"]) == (live.rewired, True, False)
    assert row["segregation"] == approx(live.z[live.rewired], rel=0.01)
    entries, ids = catalogue.served(catalogue.item(live.rewired)), catalogue.ids
    assert row["served"] == [
        {
            "rank": slot + 1,
            "id": ids[entry.target],
            "title": f"Title {ids[entry.target]}",
            "segregation": approx(live.z[ids[entry.target]], rel=0.01),
            "probability": approx(catalogue.model.probabilities(len(entries))[slot]),
            "relevance": entry.score,
            "replaces": None if entry.replaces is None else ids[entry.replaces],
        }
        for slot, entry in enumerate(entries)
    ]
    assert rows(live, "item")[0]["id"] == max(live.z, key=live.z.get)


def test_served_is_the_list_with_its_rewirings_from_one_property(live):
    truth = served_by_engine(live, live.rewired)
    assert rows(live, "served", live.rewired) == [{"served": truth}]
    assert live.offramp("query", "served", live.rewired).out.split() == truth
    assert not [kind for kind, *_ in profile(live, "served", item=live.rewired) if "Expand" in kind]


def test_distribution_counts_every_harmful_item_once(live):
    found, z = rows(live, "distribution"), np.array([z for z in live.z.values() if z])
    assert sum(row["items"] for row in found) == len(z)
    assert sum(row["share"] for row in found) == approx(1)
    assert len(found) > 2
    below = 0
    for row in found:
        below += row["items"]
        assert row["below"] == 2 * row["at_least"]
        assert (z < 0.99 * row["below"]).sum() <= below <= (z < 1.01 * row["below"]).sum()


def test_rewirings_have_their_plan_and_their_own_cost(live):
    found, catalogue = rows(live, "rewirings", "--limit", 10_000), live.catalogue
    made = [tuple(map(catalogue.item, (r["source"], r["removed"], r["added"]))) for r in found]
    assert sorted(made) == sorted(catalogue.rewirings())
    assert max(Counter(row["source"] for row in found).values()) > 1
    for row, (source, removed, added) in zip(found, made, strict=True):
        choices = catalogue.choices(source)
        assert row["rank"] == choices.rank(removed)
        assert row["ndcg"] == approx(catalogue.ndcg(source))
        assert row["cost"] == approx(1 - choices.ndcg({removed: added}), abs=1e-12)
    announced = {(m["source"], m["removed"]): m["plan"] for m in live.messages("rewirings")}
    assert all(row["plan"] == announced[row["source"], row["removed"]] for row in found)


def test_history_replays_to_the_active_rewirings(live):
    found, active = rows(live, "history", "--limit", 10_000), set()
    for row in reversed(found):
        rewiring = tuple(map(live.catalogue.item, (row["source"], row["removed"], row["added"])))
        (active.add if row["action"] == "rewire" else active.remove)(rewiring)
    assert active == set(live.catalogue.rewirings())
    assert found[-1]["z_before"] == approx(live.upstream_z, rel=2e-6)
    assert found[0]["z_after"] == approx(live.engine.max, rel=2e-6)
    source = next(row["source"] for row in found if row["action"] == "undo")
    own = rows(live, "history", source)
    assert own == [row for row in found if row["source"] == source]
    assert {row["action"] for row in own} == {"rewire", "undo"}
    assert rows(live, "history", source, "--limit", 1) == own[:1]
    assert rows(live, "history", min(live.z, key=live.z.get)) == []


def test_timeline_runs_from_the_upstream_z_to_the_current(live):
    found = rows(live, "timeline")
    assert [row["at"] for row in found] == sorted((row["at"] for row in found), reverse=True)
    assert (found[-1]["peak"], found[-1]["budget"]) == (approx(live.upstream_z, rel=2e-6), TIGHT)
    assert found[0]["max_segregation"] == approx(live.engine.max, rel=2e-6)
    assert sum(row["rewired"] - row["undone"] for row in found) == len(live.catalogue.rewirings())
    assert rows(live, "timeline", "--limit", 1) == found[:1]


def test_neighbourhood_is_two_clicks_from_the_worst_item(live):
    worst = max(live.z, key=live.z.get)
    sources = [worst, *(name for name in served_by_engine(live, worst) if live.z[name])]
    truth = [(source, target) for source in sources for target in served_by_engine(live, source)]
    found = rows(live, "neighbourhood")
    assert [(row["source"], row["target"]) for row in found] == truth
    assert [row["click"] for row in found] == [1 + (source != worst) for source, _ in truth]
    paths = [record["path"] for record in pasted(live, "neighbourhood")]
    assert [(path.start_node["id"], path.end_node["id"]) for path in paths] == truth


@pytest.mark.parametrize("name", QUERIES)
def test_a_file_runs_as_it_is(live, name):
    """With the default names, --show prints the file itself."""
    assert pasteable(name, stored_names(Names()), defaults(name)) == shipped(name)
    assert shipped(name).endswith(";\n")
    records = live.driver.execute_query(shipped(name)).records
    if live.graph == "default":
        assert len(records) == (0 if name == "served" else len(rows(live, name)))
    assert bool(live.offramp("query", name, *[live.rewired] * (name == "served")).out.strip())


@pytest.mark.parametrize("name", QUERIES)
def test_no_query_scans_whatever_the_planner_believes(live, name):
    """The first plans were made right after the load, from the statistics of an empty graph."""
    for plan in live.first_plans[name], profile(live, name), profile(live, name, item=live.rewired):
        kinds = [kind for kind, *_ in plan]
        assert not [kind for kind in kinds if "Scan" in kind]
        assert [kind for kind in kinds if "IndexSeek" in kind]


@pytest.mark.parametrize(
    ("name", "values", "most"),
    [
        ("current", {}, 2),
        ("item", {}, 1),
        ("item", {"item": "7"}, 1),
        ("served", {"item": "7"}, 1),
        ("worst", {"limit": 5}, 5),
        ("history", {"limit": 2}, 2),
        ("timeline", {"limit": 1}, 1),
    ],
)
def test_an_index_is_read_no_further_than_the_answer(live, name, values, most):
    assert sum(n for kind, _, n in profile(live, name, **values) if "Seek" in kind) == most


def test_an_items_history_reads_only_its_own_changes(live):
    plan = profile(live, "history", item=live.rewired)
    read = {"(graph, source)" in details: n for kind, details, n in plan if "Seek" in kind}
    assert read == {True: len(rows(live, "history", live.rewired)), False: 0}


def test_a_cut_answer_says_so(live):
    assert "--limit" in live.offramp("query", "worst").err
    assert not live.offramp("query", "worst", "--limit", 3).err


@pytest.mark.parametrize("name", ["item", "served", "history", "neighbourhood"])
def test_an_unknown_item_is_an_error(live, name):
    assert "no item 'nobody'" in live.offramp("query", name, "nobody", status=2).err


def test_a_name_that_differs_from_the_stored_one_is_refused(live):
    assert "item_label" in live.offramp("query", "worst", status=2, item_label="Other").err


@pytest.fixture(scope="module")
def awkward(neo4j_server, kafka_server):
    """Another program's graph, with names of its own, integer ids and a trap with no way out."""
    properties = ("id", "title", "harmful", "segregation", "rank", "relevance", "replaces")
    names = {f"{name}_property": f"my `{name}` $graph" for name in properties}
    names |= {"item_label": f"Vidéo `{os.getpid()}`", "relationship": "UP NEXT /*$limit*/ 1"}
    rankings = {
        7: [-5, "-x", 1],
        -5: [7, "-x"],
        "-x": [7, -5],
        "007": [1, 2],
        ODD: [ODD, 2],
        10: [11, 12],
        11: [10, 12],
        12: [10, 11],
    }
    with own_site(neo4j_server, kafka_server, f"awkward-{os.getpid()}", **names) as site:
        key, harmful, rank, relevance = (
            quoted(names[f"{name}_property"]) for name in ("id", "harmful", "rank", "relevance")
        )
        site.cypher(
            f"UNWIND $ids AS id CREATE (:Item {{{key}: id, {harmful}: NOT id IN [1, 2]}})",
            ids=[*rankings, 1, 2],
        )
        site.cypher(
            f"UNWIND $edges AS e MATCH (s:Item {{{key}: e[0]}}), (t:Item {{{key}: e[2]}}) CREATE "
            f"(s)-[:{quoted(names['relationship'])} "
            f"{{{rank}: e[1], {relevance}: 1 - e[1] / 10.0}}]->(t)",
            edges=[(s, *entry) for s, ts in rankings.items() for entry in enumerate(ts, 1)],
        )
        model = "--slots", 2, "--clicks", "uniform"
        site.offramp("run", "--until-idle", "--budget", 50, *model, status=3)
        # From here on, only the graph knows its names.
        site.env = {k: v for k, v in site.env.items() if not k.endswith(("PROPERTY", "SHIP"))}
        yield site


def test_an_infinite_z_is_null_in_json_and_a_sign_in_text(awkward):
    (row,) = rows(awkward, "current")
    assert (row["max_segregation"], row["budget_met"], row["closed_traps"]) == (None, False, 1)
    assert pasted(awkward, "current")[0]["max_segregation"] == math.inf
    worst = rows(awkward, "worst", "--limit", 3)
    assert [(row["id"], row["segregation"]) for row in worst] == [(f"1{n}", None) for n in range(3)]
    assert rows(awkward, "timeline")[0]["max_segregation"] is None
    assert rows(awkward, "history")[0]["z_after"] is None
    for name in "current", "worst", "item", "distribution", "timeline", "history", "neighbourhood":
        assert "∞" in awkward.offramp("query", name).out, name


def test_traps_are_the_engines(awkward):
    lists = {"10": ["11", "12"], "11": ["10", "12"], "12": ["10", "11"]}
    (trap,) = Segregation(toy("10 11 12", lists, slots=2)).score().traps
    (row,) = rows(awkward, "traps")
    assert (row["size"], sorted(row["items"]), row["missing"]) == (3, trap.items, trap.missing)
    assert "10" in awkward.offramp("query", "traps").out


def test_distribution_puts_exact_bounds_and_traps_in_their_own_rows(awkward):
    # z is 1 for 007 and 2 for ODD; 4, 6 and 6 in the trap that was opened.
    found = [(row["at_least"], row["items"]) for row in rows(awkward, "distribution")]
    assert found == [(1, 1), (2, 1), (4, 3), (None, 3)]


@pytest.mark.parametrize(
    ("name", "z", "served"),
    [("-5", 6, ["7", "-x"]), ("-x", 6, ["7", "-5"]), ("007", 1, ["1", "2"]), (ODD, 2, [ODD, "2"])],
    ids=["negative", "hyphen", "zeros", "quotes"],
)
def test_any_id_finds_its_item(awkward, name, z, served):
    (row,) = rows(awkward, "item", name)
    assert (row["id"], row["segregation"]) == (name, approx(z, rel=0.01))
    assert [entry["id"] for entry in row["served"]] == served
    assert rows(awkward, "served", "--", name) == [{"served": served}]
    assert [record["served"] for record in pasted(awkward, "served", name)] == [served]
    assert rows(awkward, "neighbourhood", name)[0]["source"] == name


def test_integer_ids_are_text_in_every_answer(awkward):
    (row,) = rows(awkward, "rewirings")
    assert (row["source"], row["rank"], row["removed"], row["added"]) == ("7", 2, "-x", "1")
    assert row["cost"] == approx(1 - row["ndcg"]) and row["cost"] > 0
    assert [change["added"] for change in rows(awkward, "history", "7")] == ["1"]
    assert [entry["id"] for entry in rows(awkward, "item", "7")[0]["served"]] == ["-5", "1"]
    for twin in "07", "7.0", "9" * 30:
        awkward.offramp("query", "item", twin, status=2)


def test_an_id_cannot_steer_the_terminal(awkward):
    for arguments in ["item", ODD], ["served", ODD], ["item", ODD, "--show"]:
        shown = awkward.offramp("query", *arguments).out
        assert "[red]" in shown and "\x1b" not in shown


def test_an_empty_graph_has_no_rows(neo4j_server, kafka_server):
    with own_site(neo4j_server, kafka_server, f"empty{os.getpid()}") as site:
        assert "offramp load" in site.offramp("query", "worst", status=1).err
        assert pasted(site, "current") == pasted(site, "item") == []
        site.load(Graph(toy("", {})))
        assert rows(site, "current")[0]["max_segregation"] == 0
        for name in set(QUERIES) - {"current", "exposure", "served"}:
            assert rows(site, name) == [], name
        assert site.offramp("query", "worst").out == "No rows.\n"


def test_with_no_name_it_lists_the_queries_and_the_manual_has_each():
    assert tuple(offramp("query", "--json").json["queries"]) == QUERIES
    listing, manual = offramp("query").out, Path(__file__).parents[2] / "docs/reference/queries.md"
    for name in summaries():
        assert name in listing and f"| `{name}" in manual.read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["neighborhood"], "Did you mean neighbourhood?"),
        (["store/clear_items"], "no query"),
        (["served"], "needs an item"),
        (["worst", "a"], "takes no item"),
        (["current", "--limit", 3], "takes no limit"),
        (["item", "\udcff"], "UTF-8"),
        (["worst", "--limit", 0], "--limit"),
    ],
)
def test_a_mistake_is_named_before_any_connection(arguments, words):
    assert words in offramp("query", *arguments, status=2).err
