import gzip
import json

import networkx as nx
import openpyxl
import polars as pl
import pytest

from tests.connector.ingest.files.sample import (
    EDGE_FRAME,
    EDGES,
    ITEM_FRAME,
    ITEMS,
    LABELS,
    RANKINGS,
    assert_clean,
    labels,
    rankings,
    read,
    refusal,
    said,
    targets,
    written,
)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def cells(frame):
    return [frame.columns, *frame.rows()]


SAVED = {
    "JSON Lines": lambda f: f.write_ndjson(),
    "JSON Lines from Windows": lambda f: (
        f.write_ndjson().replace("\n", "\r\n\r\n").encode("utf-16")
    ),
    "JSON Lines with comments": lambda f: "# An export\n" + f.write_ndjson(),
    "keys in two cases": lambda f: f.write_ndjson()[::-1].replace("erocs", "erocS", 1)[::-1],
    "a JSON array": lambda f: f.write_json(),
    "a pretty JSON array": lambda f: json.dumps(f.to_dicts(), indent=2),
    "JSON in a wrapper": lambda f: json.dumps({"count": len(f), "data": f.to_dicts()}),
    "JSON of columns": lambda f: json.dumps(f.to_dict(as_series=False)),
    "pandas' JSON": lambda f: f.to_pandas().to_json(),
    "pandas' split JSON": lambda f: f.to_pandas().to_json(orient="split"),
    "Parquet": lambda f: written(f.write_parquet),
    "gzipped Parquet": lambda f: gzip.compress(written(f.write_parquet)),
    "Parquet of categories": lambda f: written(f.cast({pl.String: pl.Categorical}).write_parquet),
    "Excel": lambda f: written(f.write_excel),
    "gzipped Excel": lambda f: gzip.compress(written(f.write_excel)),
    "Excel with a cover and a title": lambda f: workbook(
        Cover=[["Read me"]], Data=[["An export"], [], *([None, *row] for row in cells(f)), []]
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_format_reads_like_csv(tmp_path, way):
    assert_clean(read(tmp_path, SAVED[way](ITEM_FRAME), SAVED[way](EDGE_FRAME)))


def test_one_workbook_can_hold_both_tables(tmp_path):
    book = workbook(Links=cells(EDGE_FRAME), Videos=cells(ITEM_FRAME))
    assert_clean(read(tmp_path, book, book))


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    book = workbook(May=cells(EDGE_FRAME.head(1)), June=cells(EDGE_FRAME))
    assert "'May' and 'June' could each hold the edges" in refusal(tmp_path, edges=book)
    assert_clean(read(tmp_path, edges=book, sheets="june"))


def test_a_workbook_keeps_all_digits_and_names_a_bad_row(tmp_path):
    rows = [["source", "target", "score"], ["a1", 7, 1.2345678912e-7], [], ["a1", "NA", 1e-12]]
    assert rankings(read(tmp_path, edges=workbook(A=rows))) == {
        "a1": [("7", 1.2345678912e-7), ("NA", 1e-12)]
    }
    book = workbook(A=[*rows, ["a1", "007", "high"]])
    assert refusal(tmp_path, edges=book).startswith("edges, row 5: the score 'high'")


def test_a_folder_of_parquet_parts_is_one_table(tmp_path):
    (folder := tmp_path / "spark").mkdir()
    (folder / "_SUCCESS").touch()
    assert "no data files" in refusal(tmp_path, edges=folder)
    for number, part in enumerate(EDGE_FRAME.iter_slices(3)):
        part.write_parquet(folder / f"part-{number}.snappy.parquet")
    assert_clean(read(tmp_path, edges=folder))


@pytest.mark.parametrize("way", ["JSON Lines", "a JSON array", "Parquet"])
def test_a_row_may_hold_a_whole_ranking(tmp_path, way):
    by_item = EDGE_FRAME.group_by(item="source", maintain_order=True)
    lists = by_item.agg(recommendations="target", scores="score")
    objects = by_item.agg(recommendations=pl.struct(item="target", score="score"))
    assert_clean(read(tmp_path, edges=SAVED[way](lists)))
    assert_clean(read(tmp_path, edges=SAVED[way](objects)))
    uneven = lists.with_columns(pl.col("scores").list.head(1))
    assert "target" in refusal(tmp_path, edges=SAVED[way](uneven))


@pytest.mark.parametrize("way", ["JSON Lines", "Parquet", "Excel"])
def test_a_number_is_the_same_id_as_its_digits(tmp_path, way):
    edges = pl.DataFrame({"source": [42, 42], "target": [7.0, 8.0]})
    graph = read(tmp_path, "id,label\n42,1\n7,0\n007,1\n", SAVED[way](edges))
    assert targets(graph) == {"42": ["7", "8"]}


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        (EDGE_FRAME.write_ndjson() + '{"source": "a1", \n', "line 9: the record is not valid JSON"),
        (EDGE_FRAME.write_ndjson() + "[1, 2]\n", "line 9: '[1, 2]' is not a JSON object"),
        ('{"source": true, "target": "7"}', "Give one id"),
        (EDGE_FRAME.write_json()[:-30], "not valid JSON"),
        ('{"source":' + "[" * 100_000, "not valid JSON"),
        (written(EDGE_FRAME.write_parquet)[:-9], "cannot be read as Parquet"),
        (written(EDGE_FRAME.with_columns(source=2.0**60).write_parquet), "may have lost digits"),
        (written(EDGE_FRAME.with_columns(score=[1]).write_parquet), "the score is stored as List"),
        (written(EDGE_FRAME.write_excel)[:-40], "cannot be unzipped"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
        ("graph [ node [ id 1 ", "cannot be read as GML"),
        ("<graphml><graph><node></graphml>", "cannot be read as GraphML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, edges, cause):
    assert cause in refusal(tmp_path, edges=edges)


def network(label="harmful", kind=nx.DiGraph):
    graph = kind()
    graph.add_nodes_from((n, {label: side == "harmful", "title": t}) for n, side, t in ITEMS)
    graph.add_edges_from((u, v, {"rank": r, "weight": s}) for u, v, r, s in EDGES)
    return graph


def igraph_style(graph):
    nx.set_node_attributes(graph, {node: node for node in graph}, "name")
    return nx.relabel_nodes(graph, {node: f"n{n}" for n, node in enumerate(graph)})


@pytest.mark.parametrize(
    "text",
    [
        'Creator "a tool"\n' + "\n".join(nx.generate_gml(network())),
        "\n".join(nx.generate_gml(network(kind=nx.MultiDiGraph))),
        "\n".join(nx.generate_graphml(network("label"))),
        "\n".join(nx.generate_graphml(igraph_style(network()))).encode("utf-16"),
        json.dumps(nx.node_link_data(network(), edges="links")),
    ],
    ids=["GML", "GML multigraph", "GraphML", "igraph's GraphML", "node-link JSON"],
)
def test_one_graph_file_holds_both_tables(tmp_path, text):
    assert_clean(read(tmp_path, text, text))


def test_gml_may_use_label_for_the_label_and_repeat_an_edge(tmp_path):
    nodes = 'node [ id 1 label "harmful" ] node [ id 2 label "neutral" ]'
    text = f"graph [ {nodes} {'edge [ source 1 target 2 ] ' * 2} ]"
    graph = read(tmp_path, text, text)
    assert labels(graph) == {"1": 1, "2": 0} and targets(graph) == {"1": ["2"], "2": ["1"]}
    assert said(graph, "undirected") and said(graph, "repeat")


KEYS = {name: 100 + number for number, (name, *_) in enumerate(ITEMS)}


def test_neo4j_import_files(tmp_path):
    items = ":ID,id,title,:LABEL\n" + "".join(
        f"{KEYS[name]},{name},T,Item;{side.title()}\n" for name, side, _ in ITEMS
    )
    edges = ":START_ID,:END_ID,:TYPE,rank:int,relevance:float\n100,104,SAME_CHANNEL,,\n" + "".join(
        f"{KEYS[u]},{KEYS[v]},NEXT,{rank},{score}\n" for u, v, rank, score in EDGES
    )
    assert "Pick one with --edge-type" in refusal(tmp_path, items, edges)
    graph = read(tmp_path, items, edges, edge_type="next")
    assert (labels(graph), rankings(graph)) == (LABELS, RANKINGS)
    assert_clean(read(tmp_path, ITEM_FRAME.rename({"id": "videoId:ID(Video)"}).write_csv()))


def test_apoc_exports_of_a_whole_graph(tmp_path):
    nodes = [(KEYS[n], {"id": n, "harmful": s == "harmful", "title": t}) for n, s, t in ITEMS]
    links = [(KEYS[u], KEYS[v], {"rank": r, "relevance": s}) for u, v, r, s in EDGES]
    rows = [{"_id": key, "_labels": ":Item"} | own for key, own in nodes]
    rows += [{"_id": 1, "_labels": ":Setting"}]
    rows += [{"_start": u, "_end": v, "_type": "RECOMMENDS"} | own for u, v, own in links]
    text = pl.DataFrame(rows).cast(pl.String).fill_null("").write_csv(quote_style="always")
    assert_clean(read(tmp_path, text, text))
    rows = [{"type": "node", "id": k, "labels": ["Item"], "properties": own} for k, own in nodes]
    rows += [
        {"type": "relationship", "id": "0", "label": "RECOMMENDS", "properties": own}
        | {"start": {"id": u}, "end": {"id": v}}
        for u, v, own in links
    ]
    text = "\n".join(map(json.dumps, rows))
    assert_clean(read(tmp_path, text, text))


@pytest.mark.parametrize("row", ['"""{}""","""{}""",{},{}\n', '"{}", "{}", {}, {}\n'])
def test_results_saved_from_neo4j_browser_and_cypher_shell(tmp_path, row):
    edges = "a.id, b.id, r.rank, r.relevance\n" + "".join(row.format(*edge) for edge in EDGES)
    assert_clean(read(tmp_path, edges=edges))
