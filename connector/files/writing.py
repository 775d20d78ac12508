"""Catalogues as tables."""

from pathlib import Path

import numpy as np
import polars as pl

from offramp.connector.files.output import atomic
from offramp.connector.graph import Graph
from offramp.engine.arrays import NO_ITEM
from offramp.engine.catalogue import Catalogue


def write_served(catalogue: Catalogue, path: Path) -> None:
    """The served lists as source, target, rank, score."""
    ids = pl.Series(list(catalogue.ids), dtype=pl.String)
    targets, scores = catalogue.served_block(np.arange(len(catalogue), dtype=np.int32))
    rows, slots = np.nonzero(targets != NO_ITEM)
    columns = {"source": ids[rows], "target": ids[targets[rows, slots]]}
    with atomic(path) as draft:
        pl.DataFrame(columns | {"rank": slots + 1, "score": scores[rows, slots]}).write_csv(draft)


def write_graph(graph: Graph, items: Path, edges: Path) -> None:
    """The labels and the whole rankings, as `read_graph` takes them."""
    catalogue = graph.catalogue
    ids = pl.Series(list(catalogue.ids), dtype=pl.String)
    labels = np.where(catalogue.labels > 0, "harmful", "neutral")
    packed = catalogue.rankings.copy()
    sources = np.repeat(np.arange(len(packed.length)), packed.length)
    ranks = np.arange(len(sources)) - packed.start[sources] + 1
    columns = {"source": ids[sources], "target": ids[packed.targets]}
    with atomic(items) as draft:
        pl.DataFrame({"id": ids, "label": labels}).write_csv(draft)
    with atomic(edges) as draft:
        pl.DataFrame(columns | {"rank": ranks, "score": packed.scores}).write_csv(draft)
