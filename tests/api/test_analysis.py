import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.csv
import pytest
from scipy import sparse

from offramp import api
from tests.commands import offramp
from tests.toys import EDGES, EXAMPLES, ITEMS

items, edges = pd.read_csv(ITEMS), pd.read_csv(EDGES)
labels = dict(zip(items["id"], items["label"] == "harmful", strict=True))
graph = nx.from_pandas_edgelist(edges, edge_attr=True, create_using=nx.DiGraph)
nx.set_node_attributes(graph, labels, "harmful")
# A matrix has no ranks, so its scores must not tie.
places = items.reset_index().set_index("id")["index"]
ends = places[edges["source"]], places[edges["target"]]
matrix = sparse.coo_array((edges["score"] - 1e-9 * edges["rank"], ends))

INPUTS = {
    "paths": (ITEMS, str(EDGES)),
    "pandas": (items, edges),
    "pandas with an index": (items.set_index("id"), edges.set_index(["source", "target"])),
    "pandas with a nameless index": (items.set_index("id").rename_axis(None), edges),
    "pandas' categories and objects": (items.astype("category"), edges.astype(object)),
    "a Series of labels": (items.set_index("id")["label"], edges),
    "Polars": (pl.read_csv(ITEMS), pl.scan_csv(EDGES)),
    "Arrow": (pyarrow.csv.read_csv(ITEMS), pyarrow.csv.read_csv(EDGES)),
    "dictionaries": (labels, edges.to_dict("list")),
    "NetworkX": (graph,),
    "labels and NetworkX": (labels, graph),
    "SciPy": (items, matrix.tocsr()),
    "NumPy": (items, matrix.toarray() + np.eye(len(items))),
}


@pytest.fixture(scope="module")
def printed():
    return offramp("plan", ITEMS, EDGES, "-k", 3, "--strategy", "greedy", "--json").json


@pytest.mark.parametrize("kind", INPUTS)
def test_each_kind_of_input_gives_what_the_command_gives(kind, printed):
    before, after = (printed[when]["max_segregation"] for when in ("before", "after"))
    assert api.score(*INPUTS[kind]).max_segregation == pytest.approx(before, rel=1e-5)
    plan = api.plan(*INPUTS[kind], k=3, strategy="greedy")
    assert plan.after.max_segregation == pytest.approx(after, rel=1e-5)
    assert [step.source for step in plan.rewirings] == [s["source"] for s in printed["rewirings"]]


def test_a_matrix_with_bare_labels_has_its_row_numbers_as_ids():
    chain = sparse.csr_matrix(([1, 1], ([0, 1], [1, 2])), shape=(3, 3))
    assert api.score(np.array([True, True, False]), chain).worst == [("0", 2), ("1", 1)]


def test_pandas_ids_of_mixed_types_and_missing_labels(caplog):
    nodes = pd.DataFrame({"id": [42, "007", 7], "harmful": pd.array([True, True, None])})
    links = pd.DataFrame({"source": ["42", "007"], "target": ["007", 7.0]})
    assert api.score(nodes, links).worst == [("42", 2), ("007", 1)]
    assert "1 item of 3 with no label" in caplog.text


def test_a_plan_gives_its_tables_and_files(tmp_path):
    plan = api.plan(items, edges, budget=20)
    assert isinstance(plan, api.Plan) and plan.budget_met
    assert plan.table()["added"].to_list() == [step.added for step in plan.rewirings]
    plan.write_served(str(tmp_path / "served.parquet"))
    assert pl.read_parquet(tmp_path / "served.parquet").equals(plan.served())
    after = api.score(items, plan.served()).max_segregation
    assert after == pytest.approx(plan.after.max_segregation, rel=1e-5)


def test_spares_from_an_array():
    vectors = pd.read_csv(EXAMPLES / "embeddings.csv").drop(columns="id").to_numpy()
    kept = vectors.copy()
    plan = api.plan(items, edges[edges["rank"] <= 10], k=2, spares=vectors)
    assert plan.table()["estimated"].to_list() == [True, True]
    assert np.array_equal(vectors, kept)


@pytest.mark.parametrize(
    ("inputs", "options", "cause"),
    [
        ((items,), {}, "edges are missing"),
        ((items, 3), {}, "Cannot read a int"),
        ((items, sparse.eye(3)), {}, "for 56 items"),
        ((items.assign(label="odd"), edges), {}, "row 1: the label 'odd'.* harmful_labels"),
        ((items, {"source": ["a"], "target": []}), {}, "do not make a table"),
        ((items, edges), {"tau": 2}, "tau is 2"),
        ((items, edges), {"k": -1}, "k is -1"),
        ((items, edges), {"strategy": "best"}, "'best'"),
    ],
)
def test_mistakes_are_input_errors(inputs, options, cause):
    with pytest.raises(api.InputError, match=cause):
        api.plan(*inputs, **options)


def test_a_misspelt_option_gets_a_hint():
    with pytest.raises(TypeError, match="Try 'slots'"):
        api.score(items, edges, slot=5)


@pytest.mark.parametrize(
    ("name", "value"),
    [("k", 1.5), ("k", True), ("slots", 2.5), ("budget", 0.5), ("lean", 0), ("reorder", "maybe")],
)
def test_a_keyword_is_checked_as_its_flag_is(name, value):
    with pytest.raises(api.InputError, match=f"^{name} is {value!r}, but must be"):
        api.plan(items, edges, **{name: value})


def test_a_plan_keeps_the_protections():
    first = api.plan(items, edges, k=1).rewirings[0]
    for protection in (
        {"protected_items": [first.source]},
        {"protected_edges": [(first.source, first.removed)]},
        {"barred_spares": first.added},
    ):
        assert api.plan(items, edges, k=1, **protection).rewirings[0] != first


def test_a_setting_that_a_function_would_ignore_is_refused():
    with pytest.raises(TypeError, match="no option 'max_per_hour'"):
        api.plan(items, edges, max_per_hour=3)


def test_pandas_works_without_pyarrow_and_no_kafka_client_is_loaded():
    script = f"""
import sys
sys.modules["pyarrow"] = None
import pandas
from offramp import api
score = api.score(pandas.read_csv({str(ITEMS)!r}), pandas.read_csv({str(EDGES)!r}))
assert score.harmful_items == 26 and "kafka" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
