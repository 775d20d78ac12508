"""A ranking in any ordinary shape gives the same graph, scores and plan."""

import json

import numpy as np
import polars as pl
import pytest

from offramp import api
from offramp.api.sources import as_sources
from offramp.connector.ingest.files import ReadOptions, kind_of_table, read_graph
from offramp.engine import Model
from tests.connector.ingest.files import shapes
from tests.connector.ingest.files.sample import (
    EDGE_CSV,
    EDGE_FRAME,
    ITEM_CSV,
    RANKINGS,
    assert_clean,
    labels,
    rankings,
    read,
    refusal,
    said,
    save,
    targets,
)

NAMES = {
    "numbers from 0": str,
    "numbered names": "item{}".format,
    "URLs": "https://example.org/watch?v=k{}".format,
}


def random_graph(seed, name):
    """Rankings of 3 to 6 entries, over 14 items of which two have no list."""
    random, ids = np.random.default_rng(seed), [name(number) for number in range(14)]
    harmful = random.permutation(14) < 9
    graph = {}
    for u in random.permutation(14)[:12]:
        chances = np.where(harmful, 4.0, 1.0) * (np.arange(14) != u)
        chosen = random.choice(14, random.integers(3, 7), replace=False, p=chances / chances.sum())
        scores = np.sort(random.choice(np.arange(601, 1000, 2), len(chosen), replace=False))[::-1]
        graph[ids[u]] = [(ids[v], int(s) / 1000) for v, s in zip(chosen, scores, strict=True)]
    return pl.DataFrame({"id": ids, "harmful": harmful}), graph


def outcome(items, edges):
    plan = api.plan(items, edges, slots=2, tau=0.8, k=3, strategy="greedy")
    steps = [
        (step.source, step.removed, step.added, round(step.ndcg, 9)) for step in plan.rewirings
    ]
    return plan.before.worst, plan.after.worst, steps


@pytest.fixture(scope="module", params=enumerate(NAMES), ids=list(NAMES))
def reference(request):
    seed, kind = request.param
    items, graph = random_graph(seed, NAMES[kind])
    edges = shapes.edge_frame(graph)
    expected = {True: outcome(items, edges), False: outcome(items, edges.drop("score"))}
    assert expected[True][2] and expected[False][2] and expected[True] != expected[False]
    return items, graph, expected


@pytest.mark.parametrize(
    ("scored", "shape"),
    [*((True, s) for s in shapes.WITH_SCORES), *((False, s) for s in shapes.WITHOUT_SCORES)],
)
def test_every_shape_gives_the_same_scores_and_plan(tmp_path, reference, scored, shape):
    items, graph, expected = reference
    write = (shapes.WITH_SCORES if scored else shapes.WITHOUT_SCORES)[shape]
    edges = write(tmp_path, graph, items["id"].to_list())
    found = read_graph(*as_sources(items, edges, ReadOptions()), Model())
    assert targets(found) == {u: shapes.ids_of(ranking) for u, ranking in graph.items()}
    assert not scored or rankings(found) == graph
    assert outcome(items, edges) == expected[scored]


def test_an_id_with_separators_or_brackets_is_no_list(tmp_path):
    items = 'id,label\nRed,1\nSea,1\nRed Sea,1\n"Red, Sea",0\n[Sea],0\n'
    edges = 'title,recommendations\nRed,Red Sea\nSea,"Red, Sea"\nRed Sea,[Sea]\n'
    found = targets(read(tmp_path, items, edges, source_column="title"))
    assert found == {"Red": ["Red Sea"], "Sea": ["Red, Sea"], "Red Sea": ["[Sea]"]}


def test_a_list_in_a_cell_keeps_its_ids_as_written(tmp_path):
    graph = read(tmp_path, "id,label\n1.10,1\n1.1,0\n007,1\n", 'id,recs\n007,"[1.10, 1.1]"\n1.1,[]')
    assert targets(graph) == {"007": ["1.10", "1.1"]}


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        ("id,recs\na1,[007 7 ... NA]\n", "line 2: the list was cut short"),
        ("""id,recs\na1,"['007', ..., 'NA']"\n""", "line 2: the list was cut short"),
        ("id,recs,scores\na1,007|7,0.9\n", "line 2: 'score' must list one number for each"),
        ('{"id": "a1", "x": ["007"], "y": ["7"]}', "--target-column"),
        ('{"id": "a1", "hits": [{"what": "007"}]}', "line 1: the entry"),
        ("a1,007,7,NA\n007,a1,7,NA\n7,a1,007,NA\nNA,7,a1,007\n", "numbers from 1"),
        ('{"a1": {"007": 0.5, "7": "n/a"}, "7": {"a1": 1}}', "the score is empty"),
        ("a1,007,7\n1,0.5,0\n0.5,1,0\n", "found no column for the source"),
        (",a1,007,7\na1,1,high,0\n", "line 2: the score 'high' is not a number"),
    ],
)
def test_a_shape_that_cannot_be_told_is_refused(tmp_path, edges, cause):
    assert cause in refusal(tmp_path, edges=edges)


def test_rows_of_ids_with_no_header_are_read_by_a_range_of_columns(tmp_path):
    edges = "".join(" ".join([u, *shapes.ids_of(r)]) + "\n" for u, r in RANKINGS.items()) + "7\n"
    graph = read(tmp_path, edges=edges, source_column=1, target_column="2-")
    assert targets(graph) == {u: shapes.ids_of(ranking) for u, ranking in RANKINGS.items()}


def test_a_dotted_path_reaches_into_the_entries_of_a_list(tmp_path):
    rows = [
        {"ask": {"for": {"key": u}}, "got": [{"id": 0, "of": {"code": v, "fit": s}} for v, s in r]}
        for u, r in RANKINGS.items()
    ]
    paths = {"source_column": "ask.for.key", "target_column": "got.of.code"}
    for edges in json.dumps(rows), pl.DataFrame(rows):
        assert_clean(read(tmp_path, edges=edges, **paths, score_column="got.of.fit"))


def test_a_field_that_first_appears_late_is_read(tmp_path):
    items = "".join(f'{{"id": "i{n}", "label": "harmful"}}\n' for n in range(1500))
    items += '{"id": "i7", "label": "harmful", "withdrawn": true}\n'
    edges = "".join(f'{{"source": "i{n}", "target": "i0"}}\n' for n in range(1, 1500))
    edges += '{"source": "i1", "target": "i0", "__deleted": true}\n'
    graph = read(tmp_path, items, edges)
    assert labels(graph)["i7"] is None and labels(graph)["i8"] == 1
    assert "i1" not in targets(graph) and len(targets(graph)) == 1498


def test_a_folder_names_the_part_of_a_bad_row_and_holds_one_table(tmp_path):
    (folder := tmp_path / "parts").mkdir()
    save(folder, "a.csv", EDGE_CSV)
    save(folder, "b.csv", "source,target,rank,score\n7,a1,1,0.5\n7,NA,,0.5\n")
    assert refusal(tmp_path, edges=folder).startswith("parts/b.csv, line 3: the rank is empty")
    save(folder, "b.csv", "source,target\n7,a1\n")
    assert "parts/b.csv: its columns are not those of parts/a.csv" in refusal(
        tmp_path, edges=folder
    )
    (folder / "_delta_log").mkdir()
    save(folder / "_delta_log", "1.json", '{"remove":{"path":"a.csv"}}')
    assert "Delta table" in refusal(tmp_path, edges=folder)


GEXF = """<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="undirected">
<attributes class="node"><attribute id="0" title="category"><default>no</default></attribute>
</attributes><nodes>
<node id="a" label="First"><attvalues><attvalue for="0" value="yes"/></attvalues></node>
<node id="b" label="Second"/><node id="c" label="Third"/></nodes>
<edges><edge source="a" target="b"/><edge source="a" target="c" type="directed" weight="2"/></edges>
</graph></gexf>"""
GDF = """nodedef>name VARCHAR,label VARCHAR,class VARCHAR
a,"First",yes\nb,'Second',no\nc,Third,no
edgedef>node1 VARCHAR,node2 VARCHAR,directed BOOLEAN,weight DOUBLE\na,b,false,1\na,c,true,2"""
GRAPHML = """<graphml><graph edgedefault="directed"><key id="w" attr.name="weight"/>
<node id="a"><data key="harmful">1</data><data key="title">First</data></node>
<node id="b"><data key="harmful">0</data></node><node id="c"><data key="harmful">0</data></node>
<edge source="a" target="b" directed="false"><data key="w">1</data></edge>
<edge source="a" target="c"><data key="w">2</data></edge></graph></graphml>"""


@pytest.mark.parametrize("text", [GEXF, GDF, GRAPHML], ids=["GEXF", "GDF", "GraphML"])
def test_a_graph_file_with_edges_of_both_directions(tmp_path, text):
    graph = read(tmp_path, text, text)
    assert labels(graph) == {"a": 1, "b": 0, "c": 0} and graph.title(0) == "First"
    assert rankings(graph) == {"a": [("c", 2), ("b", 1)], "b": [("a", 1)]}


@pytest.mark.parametrize(
    "edges",
    [
        "Source,Target,Type\na1,7,Mutual\na1,NA,Directed\n",
        "from,to,DIRECTED\na1,7,false\na1,NA,true\n",
    ],
)
def test_a_column_says_which_edges_go_both_ways(tmp_path, edges):
    graph = read(tmp_path, edges=edges)
    assert targets(graph) == {"a1": ["7", "NA"], "7": ["a1"]} and said(graph, "both ways")


def test_node_link_json_of_an_undirected_graph(tmp_path):
    edges = '{"directed": false, "nodes": [], "links": [{"source": "7", "target": "a1"}]}'
    assert targets(read(tmp_path, edges=edges)) == {"7": ["a1"], "a1": ["7"]}


@pytest.mark.parametrize(
    "items",
    [
        {"a1": "harmful", "7": "neutral"},
        {"a1": {"harm": 1, "title": "A"}, "7": {"harm": 0}},
        {"made": "today", "labels": {"a1": True, "7": False}},
        {"0": {"id": "a1", "label": 1}, "1": {"id": "7", "label": 0}},
    ],
)
def test_items_keyed_by_id(tmp_path, items):
    assert labels(read(tmp_path, json.dumps(items), "from,to\na1,7\n")) == {"a1": 1, "7": 0}


def test_a_failed_query_among_answers_is_refused_unless_it_was_tried_again(tmp_path):
    answers = '{"id": "a1", "hits": ["7"]}\n{"id": "007", "error": "timeout"}\n'
    assert "line 2: '007' has no list because a request failed" in refusal(
        tmp_path, ITEM_CSV, answers
    )
    again = read(tmp_path, edges='{"id": "007", "hits": ["a1"]}\n' + answers)
    assert targets(again) == {"a1": ["7"], "007": ["a1"]}


def test_either_table_can_be_read_alone(tmp_path):
    lists = EDGE_FRAME.group_by(id="source").agg(recs="target").write_ndjson()
    tagged = '{"id": "a", "label": 1, "genres": ["x"]}'
    texts = {ITEM_CSV: "items", tagged: "items", EDGE_CSV: "edges", lists: "edges"}
    assert {text: kind_of_table(save(tmp_path, "one", text)) for text in texts} == texts
    assert rankings(alone := read(tmp_path, None, EDGE_CSV)) == RANKINGS and alone.listed == 0
    assert rankings(alone := read(tmp_path, ITEM_CSV, None)) == {} and alone.listed == 5
