"""One graph, written in every shape that Offramp reads.

A graph here is a dictionary from each source to its ranking, a list of (target, score) with falling
scores. Each writer takes a folder, the graph and all ids, and returns what `api.score` takes.
"""

import gzip
import json
import re
from xml.sax.saxutils import quoteattr

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse

from tests.connector.ingest.files.sample import save, written


def edge_rows(graph):
    return [(u, v, n, s) for u, ranking in graph.items() for n, (v, s) in enumerate(ranking, 1)]


def edge_frame(graph):
    return pl.DataFrame(edge_rows(graph), ["source", "target", "rank", "score"], orient="row")


def ids_of(ranking):
    return [target for target, _ in ranking]


def scores_of(ranking):
    return [score for _, score in ranking]


def hits(ranking, target="id", score="score"):
    return [{target: v, score: s} for v, s in ranking]


def dense(graph, ids, diagonal=1.0):
    matrix = diagonal * np.eye(len(ids))
    for u, v, _, score in edge_rows(graph):
        matrix[ids.index(u), ids.index(v)] = score
    return pd.DataFrame(matrix, index=ids, columns=ids)


def wide(graph, scores=True):
    rows = [
        {"video_id": u}
        | {f"rec_{n}": v for n, (v, _) in enumerate(ranking, 1)}
        | ({f"score_{n}": s for n, (_, s) in enumerate(ranking, 1)} if scores else {})
        for u, ranking in graph.items()
    ]
    return pd.DataFrame(rows)


def network(graph, ids):
    found = nx.DiGraph()
    found.add_nodes_from(ids)
    found.add_weighted_edges_from((u, v, s) for u, v, _, s in edge_rows(graph))
    return found


def as_file(content):
    return lambda folder, graph, ids: save(folder, "edges", content(graph, ids))


def as_object(content):
    return lambda folder, graph, ids: content(graph, ids)


def json_lines(record):
    return as_file(lambda g, _: "\n".join(json.dumps(record(*row)) for row in g.items()))


def parquet(record):
    return as_file(
        lambda g, _: written(pl.DataFrame([record(*r) for r in g.items()]).write_parquet)
    )


def csv(record):
    return as_file(lambda g, _: pd.DataFrame([record(*r) for r in g.items()]).to_csv(index=False))


def keyed(value, wrap=lambda document: document):
    return as_file(lambda g, _: json.dumps(wrap({u: value(r) for u, r in g.items()}), indent=1))


def parts(write, suffix):
    def writer(folder, graph, ids):
        (folder := folder / "parts").mkdir()
        (folder / "_SUCCESS").touch()
        save(folder, f".part-0{suffix}.crc", b"\0\1")
        save(folder, f"part-empty{suffix}.gz", gzip.compress(b""))
        for number, part in enumerate(edge_frame(graph).iter_slices(7)):
            save(folder, f"part-{number}{suffix}", write(part))
        return folder

    return writer


def partitions(folder, graph, ids):
    for (rank,), part in edge_frame(graph).group_by("rank"):
        (inner := folder / "partitions" / f"rank={rank}").mkdir(parents=True)
        part.drop("rank").write_csv(inner / "000000_0")
    return folder / "partitions"


def gdf(graph, ids):
    nodes = "".join(f"{name},'One, two'\n" for name in ids)
    edges = "".join(f"{u},{v},true,{s}\n" for u, v, _, s in edge_rows(graph))
    header = "edgedef>node1 VARCHAR,node2 VARCHAR,directed BOOLEAN,weight DOUBLE"
    return f"nodedef>name VARCHAR(32),label VARCHAR\n{nodes}{header}\n{edges}"


def loose_graphml(graph, ids):
    """No namespace, and a key that is never declared."""
    edges = "".join(
        f'<edge source={quoteattr(u)} target={quoteattr(v)}><data key="weight">{s}</data></edge>'
        for u, v, _, s in edge_rows(graph)
    )
    return f'<graphml><graph edgedefault="directed">{edges}</graph></graphml>'


def numbered_gexf(graph, ids):
    """The nodes are numbered, and their labels are the ids."""
    numbered = nx.convert_node_labels_to_integers(
        network(graph, ids[::-1]), label_attribute="label"
    )
    return "\n".join(nx.generate_gexf(numbered))


def apoc(graph, ids):
    keys = {name: str(number) for number, name in enumerate(reversed(ids))}
    nodes = [{"_id": keys[name], "_labels": ":Video", "videoId": name} for name in ids]
    links = [
        {"_start": keys[u], "_end": keys[v], "_type": "NEXT", "score": score}
        for u, v, _, score in edge_rows(graph)
    ]
    return pd.DataFrame(nodes + links).to_csv(index=False)


def padded(graph, ids):
    rows = {u: [(u, 1.0), *r, (-1, -np.inf), (-1, -3.4028235e38)] for u, r in graph.items()}
    return pd.DataFrame(edge_rows(rows), columns=["query", "neighbor", "position", "sim"]).to_csv()


def with_history(graph, ids):
    old = edge_frame({u: [(v, 0.5) for v in ids[: len(r)]] for u, r in graph.items()})
    versions = edge_frame(graph).with_columns(VERSION=10), old.with_columns(VERSION=9)
    return pl.concat(versions).write_csv()


def links_by_position(graph, ids):
    nodes = ids[::-1]
    links = [
        {"source": nodes.index(u), "target": nodes.index(v), "value": score}
        for u, v, _, score in edge_rows(graph)
    ]
    return json.dumps({"nodes": [{"name": name} for name in nodes], "links": links})


def changes(graph, ids):
    rows, source = edge_frame(graph).drop("rank").to_dicts(), next(iter(graph))
    gone = {"source": source, "target": source, "score": 0.99}
    log = [{"op": "r", "after": row | {"score": 2}} for row in (*rows, gone)]
    log += [{"op": "d", "before": gone}, *({"op": "u", "after": row} for row in rows)]
    return "\n".join(map(json.dumps, [*log, None]))


WITH_SCORES = {
    "typed header": as_file(
        lambda g, _: (
            "from_id:token\tto_id:token\trank (int)\tweight DOUBLE\n"
            + edge_frame(g).write_csv(separator="\t", include_header=False)
        )
    ),
    "a score of an unknown name": as_file(
        lambda g, _: edge_frame(g).rename({"score": "als_score"}).write_csv()
    ),
    "a column a rank": as_file(lambda g, _: wide(g).to_csv()),
    "a column a rank, with names that end in the role": as_file(
        lambda g, _: wide(g).rename(columns=lambda n: re.sub(r"(.+)_(\d)", r"top\2_\1", n)).to_csv()
    ),
    "a column a rank, with scores of an unknown name": as_file(
        lambda g, _: wide(g).to_csv().replace("score_", "fit_")
    ),
    "a column a rank in Excel": as_file(lambda g, _: written(pl.from_pandas(wide(g)).write_excel)),
    "a column a rank in Parquet": as_file(lambda g, _: written(wide(g).to_parquet)),
    "a column a rank in JSON": as_file(lambda g, _: wide(g).to_json(orient="records", lines=True)),
    "a column a rank in pandas": as_object(lambda g, _: wide(g)),
    "pairs in a cell": csv(lambda u, r: {"item": u, "similar_items": r}),
    "NumPy's pairs in a cell": csv(
        lambda u, r: {"item": u, "recs": [(np.str_(v), np.float64(s)) for v, s in r]}
    ),
    "objects in a cell": csv(lambda u, r: {"id": u, "neighbors": json.dumps(hits(r))}),
    "a dictionary in a cell": csv(lambda u, r: {"id": u, "neighbors": dict(r[::-1][:1] + r[:-1])}),
    "id:score in a cell": csv(lambda u, r: {"id": u, "recs": " ".join(f"{v}:{s}" for v, s in r)}),
    "Spark's structs in a cell": csv(
        lambda u, r: {"id": u, "recs": "[" + ", ".join(f"{{{v}, {s}}}" for v, s in r) + "]"}
    ),
    "parallel lists in cells": csv(
        lambda u, r: {"id": u, "related": "|".join(ids_of(r)), "scores": np.array(scores_of(r))}
    ),
    "parallel lists of unknown names in cells": csv(
        lambda u, r: {"id": u, "top_k": ids_of(r), "fits": scores_of(r)}
    ),
    "parallel lists of unknown names": json_lines(
        lambda u, r: {"id": u, "D": scores_of(r), "I": ids_of(r)}
    ),
    "parallel lists of an unknown name in Parquet": parquet(
        lambda u, r: {"id": u, "recs": ids_of(r), "cos": scores_of(r)}
    ),
    "a batch of all queries": as_file(
        lambda g, _: json.dumps(
            {
                "queries": list(g),
                "ids": [*map(ids_of, g.values())],
                "scores": [*map(scores_of, g.values())],
            }
        )
    ),
    "pandas' index form": as_file(
        lambda g, _: pd.DataFrame(edge_frame(g).to_dicts()).to_json(orient="index")
    ),
    "columns of one name": as_file(
        lambda g, _: re.sub(r"(rec|score)_\d", r"\1", wide(g).to_csv(index=False))
    ),
    "a dump of a search index": as_file(
        lambda g, _: "\n".join(
            json.dumps({"_score": 1, "_source": {"from": u, "to": v, "similarity": s}})
            for u, v, _, s in edge_rows(g)
        )
    ),
    "links by position": as_file(links_by_position),
    "a dump of Debezium's topic": as_file(changes),
    "an export appended to an older one": as_file(
        lambda g, ids: "\n".join(
            json.dumps({"id": u, "recs": r})
            for u, r in [*((u, [(ids[0], 1)]) for u in g), *g.items()]
        )
    ),
    "pairs": json_lines(lambda u, r: {"seed": u, "top": r, "genres": ["x"]}),
    "pairs with the score first": json_lines(lambda u, r: {"id": u, "recs": [p[::-1] for p in r]}),
    "all ids and then all scores": json_lines(
        lambda u, r: {"id": u, "similar": [ids_of(r), scores_of(r)]}
    ),
    "parallel lists, nested": json_lines(
        lambda u, r: {
            "input": {"itemId": u},
            "output": {"recommendedItems": ids_of(r), "scores": scores_of(r)},
            "count": len(r),
        }
    ),
    "a batch of one query": json_lines(
        lambda u, r: {"query": u, "ids": [ids_of(r)], "similarities": [scores_of(r)]}
    ),
    "hits": json_lines(
        lambda u, r: {
            "query_id": u,
            "hits": {
                "total": {"value": len(r)},
                "hits": [
                    {"_index": "i", "_id": v, "_score": s, "_source": {"rating": 3}} for v, s in r
                ],
            },
        }
    ),
    "hits with nested ids": json_lines(
        lambda u, r: {"DocId": u, "found": [{"doc": {"id": v}, "Confidence": s} for v, s in r]}
    ),
    "an object from id to score": json_lines(
        lambda u, r: {"item": u, "neighbours": dict(r[-1:] + r[:-1])}
    ),
    "structs in Parquet": parquet(lambda u, r: {"id": u, "recs": hits(r, "movieId", "rating")}),
    "nested structs in Parquet": parquet(lambda u, r: {"id": u, "answer": {"matches": hits(r)}}),
    "unnamed pairs in Parquet": parquet(lambda u, r: {"id": u, "recs": hits(r, "_1", "_2")}),
    "keyed by id": keyed(list),
    "keyed by id, with objects": keyed(hits),
    "keyed twice": keyed(dict),
    "keyed twice, with scores in quotes": keyed(lambda r: {v: str(s) for v, s in r}),
    "keyed by id, in a wrapper": keyed(hits, lambda d: {"made": "today", "recommendations": d}),
    "keyed by id, with parallel lists": keyed(lambda r: {"ids": ids_of(r), "scores": scores_of(r)}),
    "keyed by id, a line each": json_lines(lambda u, r: {u: r}),
    "a dictionary": as_object(lambda g, _: g),
    "a dictionary of dictionaries": as_object(lambda g, ids: nx.to_dict_of_dicts(network(g, ids))),
    "a list of dictionaries": as_object(lambda g, _: edge_frame(g).to_dicts()),
    "pairs in pandas": as_object(
        lambda g, _: pd.DataFrame({"id": list(g), "recs": list(g.values())})
    ),
    "a matrix": as_file(lambda g, ids: dense(g, ids).to_csv()),
    "a matrix with other rows first": as_file(
        lambda g, ids: dense(g, ids)[::-1].to_csv(sep=";", decimal=",")
    ),
    "a matrix with its row names last": as_file(
        lambda g, ids: dense(g, ids[::-1])[::-1].assign(**{" ": ids}).to_csv(index=False)
    ),
    "a matrix with totals and remarks": as_file(
        lambda g, ids: (
            dense(g, ids).assign(All=9, Remarks="checked").to_csv() + "All" + ",9" * 15 + ",sums\n"
        )
    ),
    "a matrix with no row names": as_file(lambda g, ids: dense(g, ids[::-1]).to_csv(index=False)),
    "a matrix with no names": as_file(lambda g, ids: written(np.savetxt, dense(g, ids))),
    "a matrix in JSON": as_file(lambda g, ids: dense(g, ids).to_json(orient="index")),
    "a matrix in split JSON": as_file(lambda g, ids: dense(g, ids).to_json(orient="split")),
    "a matrix in pandas": as_object(dense),
    "a matrix from NumPy": as_file(lambda g, ids: written(np.save, dense(g, ids))),
    "a matrix from SciPy": as_file(
        lambda g, ids: written(sparse.save_npz, sparse.csr_array(dense(g, ids).to_numpy()))
    ),
    "parts of CSV": parts(pl.DataFrame.write_csv, ".csv"),
    "parts of JSON": parts(lambda part: gzip.compress(part.write_ndjson().encode()), ".json.gz"),
    "partitions": partitions,
    "GEXF": as_file(lambda g, ids: "\n".join(nx.generate_gexf(network(g, ids)))),
    "GEXF with numbered nodes": as_file(numbered_gexf),
    "GDF": as_file(gdf),
    "GraphML written by hand": as_file(loose_graphml),
    "adjacency JSON": as_file(lambda g, ids: json.dumps(nx.adjacency_data(network(g, ids)))),
    "Cytoscape's JSON": as_file(lambda g, ids: json.dumps(nx.cytoscape_data(network(g, ids)))),
    "APOC's export": as_file(apoc),
    "APOC's export with spaces": as_file(lambda g, ids: apoc(g, ids).replace(",", ", ")),
    "the item itself first, and padding last": as_file(padded),
    "two versions": as_file(with_history),
}
WITHOUT_SCORES = {
    "a column a rank": as_file(lambda g, _: wide(g, scores=False).to_csv(index=False)),
    "shuffled rows with a rank of an unknown name": as_file(
        lambda g, _: (
            edge_frame(g)
            .select("source", "target", nn_rank="rank")
            .sample(fraction=1, shuffle=True, seed=0)
            .write_csv()
        )
    ),
    "columns numbered from 0": as_file(
        lambda g, _: pd.DataFrame(
            [dict(enumerate(ids_of(r))) for r in g.values()], list(g)
        ).to_csv()
    ),
    "columns named like the ends of an edge": as_file(
        lambda g, _: wide(g, scores=False).to_csv(index=False).replace("rec_", "item")
    ),
    "columns of one name": as_file(
        lambda g, _: re.sub(r"rec_\d", "next", wide(g, scores=False).to_csv(index=False))
    ),
    "a list in a column of an unknown name": csv(lambda u, r: {"id": u, "k": ";".join(ids_of(r))}),
    "Python's list in a cell": csv(lambda u, r: {"item_id": u, "recommended": ids_of(r)}),
    "NumPy's array in a cell": csv(lambda u, r: {"item_id": u, "recs": np.array(ids_of(r))}),
    "SQL's array in a cell": csv(lambda u, r: {"id": u, "recs": "{" + ",".join(ids_of(r)) + "}"}),
    **{
        f"ids joined by {sign!r}": csv(lambda u, r, s=sign: {"from": u, "to": s.join(ids_of(r))})
        for sign in (" ", ", ", ";", "|")
    },
    "ids joined in JSON": json_lines(lambda u, r: {"id": u, "related_ids": ",".join(ids_of(r))}),
    "keyed by id": keyed(ids_of),
    "a dictionary": as_object(lambda g, _: {u: np.array(ids_of(r)) for u, r in g.items()}),
    "a list padded with nulls": json_lines(lambda u, r: {"id": u, "recs": [*ids_of(r), None, -1]}),
}
