"""Small catalogues written out by name, and the files of any."""

from pathlib import Path

import polars as pl

from offramp.connector.export.exports import write_rankings
from offramp.connector.export.tables import write_table
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.model import Model

EXAMPLES = Path(__file__).parents[1] / "examples"
ITEMS, EDGES = EXAMPLES / "items.csv", EXAMPLES / "edges.csv"


def toy(harmful, rankings, **model):
    """`harmful` is ids with spaces between. A ranking is {id: score}, or ids that all score 1."""
    catalogue = Catalogue(Model(**model))
    for name in harmful.split():
        catalogue.item(name)
    for name, ranking in rankings.items():
        scores = ranking if isinstance(ranking, dict) else dict.fromkeys(ranking, 1.0)
        source = catalogue.item(name)
        catalogue.set_ranking(source, [catalogue.item(v) for v in scores], list(scores.values()))
    for item, name in enumerate(catalogue.ids):
        catalogue.set_label(item, float(name in harmful.split()))
    return catalogue


def write_graph(graph, items, edges):
    """Both tables, as `read_graph` takes them."""
    catalogue = graph.catalogue
    grades = pl.Series(catalogue.labels).fill_nan(None).cast(pl.String)
    columns = {
        "id": list(catalogue.ids),
        "label": grades.replace({"1.0": "harmful", "0.0": "neutral"}),
    }
    if len(graph.titles):
        columns["title"] = [graph.title(item) for item in range(len(catalogue))]
    write_table([pl.DataFrame(columns)], items)
    write_rankings(catalogue, edges)
