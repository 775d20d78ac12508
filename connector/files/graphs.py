"""From an items file and an edges file to a catalogue."""

from pathlib import Path

import numpy as np
import polars as pl

from offramp.connector.files.options import ReadOptions
from offramp.connector.graph import Graph
from offramp.engine.catalogue import Catalogue
from offramp.engine.ids import Ids
from offramp.engine.model import Model
from offramp.engine.rankings import Rankings

DEFAULTS = ReadOptions()


def read_graph(items: Path, edges: Path, model: Model, options: ReadOptions = DEFAULTS) -> Graph:
    nodes, rows = (pl.read_csv(path, infer_schema=False) for path in (items, edges))
    ids = pl.concat([nodes["id"], rows["source"], rows["target"]]).unique(maintain_order=True)
    rows = rows.select(
        pl.col("source", "target").cast(pl.Enum(ids)).to_physical(),
        pl.col("rank", "score").cast(pl.Float64),
    ).sort("source", "rank")
    labels = np.full(len(ids), np.nan)
    labels[: len(nodes)] = (nodes["label"] == "harmful").cast(pl.Float64).to_numpy()
    lengths = np.bincount(rows["source"].to_numpy(), minlength=len(ids))
    rankings = Rankings(lengths, rows["target"].to_numpy(), rows["score"].to_numpy())
    titles = nodes["title"] if "title" in nodes.columns else ()
    return Graph(Catalogue(model, Ids(ids), labels, rankings), titles)
