"""Each edge's own probability, and each item's traffic."""

import json

import numpy as np
import polars as pl
import pytest

from offramp import api
from offramp.connector.ingest.files import ReadOptions, read_graph
from offramp.engine import InputError, Model
from tests.commands import offramp
from tests.connector.ingest.files.sample import read, refusal, save

ITEMS = pl.DataFrame({"id": list("abn"), "harmful": [True, True, False], "visits": [3, None, 1]})
ROWS = [("a", "n", 1, 0.9, 1), ("a", "b", 2, 0.8, 3), ("b", "a", 1, 0.7, 2), ("b", "n", 2, 0.6, 2)]
EDGES = pl.DataFrame(ROWS, ["source", "target", "rank", "score", "clicks"], orient="row")
LISTS = EDGES.group_by("source", maintain_order=True)
Z = 2.8
"""z(a) = 1 + 0.75 z(b), and z(b) = 1 + 0.5 z(a)."""

SHAPES = {
    "counts, shuffled": EDGES.reverse().write_csv(),
    "probabilities": EDGES.with_columns(ctr=pl.col("clicks") / 10).drop("clicks").write_csv(),
    "counts that are the score too": EDGES.drop("score", "rank").write_csv(),
    "counts of two days": pl.concat(
        [EDGES.with_columns(pl.col("clicks") - 1), EDGES.with_columns(clicks=pl.lit(1, pl.Int64))]
    ).write_csv(),
    "hits": LISTS.agg(hits=pl.struct("target", "score", probability="clicks")).write_ndjson(),
    "structs": LISTS.agg(recs=pl.struct("target", "score", "clicks")),
    "parallel lists": LISTS.agg("target", "score", "clicks").write_ndjson(),
    "pairs": json.dumps({"a": [["b", 3], ["n", 1]], "b": [["a", 2], ["n", 2]]}),
    "a column a rank": "id,rec1,rec2,sim1,sim2,p1,p2\na,n,b,.9,.8,.1,.3\nb,a,n,.7,.6,.2,.2\n",
    "a matrix": ",a,b,n\na,0,3,1\nb,2,0,2\nn,0,0,0\n",
    "NumPy": np.array([[0, 3, 1], [2, 0, 2], [0, 0, 0]]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_measured_clicks_are_read_from_any_shape(tmp_path, shape):
    edges = SHAPES[shape]
    edges = save(tmp_path, "edges", edges) if isinstance(edges, str) else edges
    assert api.score(ITEMS, edges, clicks="measured").max_segregation == pytest.approx(Z, rel=1e-5)
    assert read_graph(ITEMS, edges, Model()).catalogue.rankings.clicks is None


def test_a_column_of_another_name_and_a_list_that_lacks_them(tmp_path):
    edges = EDGES.with_columns(went=pl.when(source="a").then("clicks")).drop("clicks")
    score = api.score(ITEMS, edges, clicks="measured", clicks_column="went")
    assert score.unmeasured_lists == 1
    for options, cause in (
        ({"clicks": "measured"}, "no edge has one. Name its column with clicks_column="),
        ({"clicks_column": "went"}, "only with clicks='measured'"),
        ({"clicks": "measured", "clicks_column": "gone"}, "clicks_column is 'gone'"),
    ):
        with pytest.raises(InputError, match=cause):
            api.score(ITEMS, edges, **options)


def test_a_negative_probability_is_named_by_its_line(tmp_path):
    edges = save(tmp_path, "edges", "source,target,rank,p\na,b,1,0.5\na,n,2,-0.5\n")
    with pytest.raises(InputError, match="line 3: 'p' is no probability or count"):
        read_graph(ITEMS, edges, Model(clicks="measured"), ReadOptions())


def test_traffic_is_read_only_when_its_column_is_named(tmp_path):
    edges = EDGES.write_csv() + "n,unlisted,1,1,1\n"
    assert read(tmp_path, ITEMS.rename({"visits": "traffic"}), edges).catalogue.traffic is None
    traffic = read(tmp_path, ITEMS, edges, traffic_column="visits").catalogue.traffic
    np.testing.assert_array_equal(traffic, [3, np.nan, 1, np.nan])
    nested = '{"id": "a", "label": 1, "stats": {"day": {"starts": "1,200.0"}}}'
    assert read(tmp_path, nested, None, traffic_column="stats.day.starts").catalogue.traffic == [
        1200
    ]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("-1", "line 2: the traffic is negative"), ("many", "not a number"), ("0", "no item has any")],
)
def test_bad_traffic_is_refused(tmp_path, cell, cause):
    assert cause in refusal(tmp_path, f"id,label,n\na,1,{cell}\n", None, traffic_column="n")


def test_the_command_takes_both_flags(tmp_path):
    files = save(tmp_path, "i", ITEMS.write_csv()), save(tmp_path, "e", EDGES.write_csv())
    found = offramp("score", *files, "--clicks", "measured", "--traffic-column", "visits", "--json")
    assert found.json["max_segregation"] == pytest.approx(Z, rel=1e-5)
    assert found.json["input"]["item_columns"]["traffic"] == "visits"
