"""One small graph, and ways to save it and to compare what was read."""

import io
import math
import zipfile

import polars as pl
import pytest

from offramp.connector.ingest.files import ReadOptions, read_graph
from offramp.engine import InputError, Model

ITEMS = [
    ("a1", "harmful", 'Say "hi", you'),
    ("007", "harmful", "Zoë’s clip"),
    ("-x7", "harmful", "Third"),
    ("7", "neutral", "Fourth"),
    ("NA", "neutral", "Fifth"),
]
EDGES = [
    ("a1", "007", 1, 0.9),
    ("a1", "-x7", 2, 0.8),
    ("a1", "7", 3, 0.125),
    ("007", "-x7", 1, 0.75),
    ("007", "a1", 2, 0.5),
    ("007", "NA", 3, 0.25),
    ("-x7", "7", 1, 0.6),
    ("-x7", "a1", 2, 0.3),
]
ITEM_FRAME = pl.DataFrame(ITEMS, ["id", "label", "title"], orient="row")
EDGE_FRAME = pl.DataFrame(EDGES, ["source", "target", "rank", "score"], orient="row")
ITEM_CSV, EDGE_CSV = ITEM_FRAME.write_csv(), EDGE_FRAME.write_csv()
LABELS = {name: float(label == "harmful") for name, label, _ in ITEMS}
TITLES = {name: title for name, _, title in ITEMS}
RANKINGS = {u: [(v, s) for source, v, _, s in EDGES if source == u] for u, *_ in EDGES}


def save(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def written(write, *arrays, **named):
    out = io.BytesIO()
    write(out, *arrays, **named)
    return out.getvalue()


def zipped(text):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/table.csv", text)
        archive.writestr("__MACOSX/._table.csv", "")
    return out.getvalue()


def read(folder, items=ITEM_CSV, edges=EDGE_CSV, **options):
    """Text and bytes are saved first, under names that say nothing of their format."""
    paths = [
        save(folder, name, data) if isinstance(data, str | bytes) else data
        for name, data in (("items", items), ("edges", edges))
    ]
    return read_graph(*paths, Model(slots=2), ReadOptions.of(**options))


def refusal(folder, *tables, **options):
    with pytest.raises(InputError) as caught:
        read(folder, *tables, **options)
    return str(caught.value).replace(f"{folder}/", "")


def rankings(graph):
    ids, stored = graph.catalogue.ids, graph.catalogue.rankings
    entries = {
        ids[u]: zip(*stored.get(u), strict=True) for u in range(len(ids)) if stored.length[u]
    }
    return {u: [(ids[v], float(score)) for v, score in ranking] for u, ranking in entries.items()}


def targets(graph):
    return {u: [v for v, _ in ranking] for u, ranking in rankings(graph).items()}


def labels(graph):
    pairs = zip(graph.catalogue.ids, graph.catalogue.labels.tolist(), strict=True)
    return {name: None if math.isnan(harm) else harm for name, harm in pairs}


def titles(graph):
    return {name: graph.title(item) for item, name in enumerate(graph.catalogue.ids)}


def said(graph, words):
    return any(words in note for note in graph.notes)


def assert_clean(graph):
    assert (labels(graph), titles(graph), rankings(graph)) == (LABELS, TITLES, RANKINGS)
