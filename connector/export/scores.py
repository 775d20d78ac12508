"""Each item's scores, and the review queue, as tables."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from offramp.connector.graph import Graph
from offramp.engine.analysis.review import Suspect
from offramp.engine.scoring.exposure import Exposure, exposure_is_known
from offramp.engine.scoring.segregation import Segregation

_REVIEW = pl.Schema(
    [
        *((name, str) for name in ("id", "title")),
        *((name, float) for name in ("label", "exit_share", "return_rate", "max_if_harmful")),
        ("reason", str),
    ]
)


def score_table(segregation: Segregation) -> pl.DataFrame:
    """`id`, `segregation` and `exposure` of every item. Exposure is null where it is not known."""
    catalogue = segregation.catalogue
    known = exposure_is_known(catalogue)
    exposure = Exposure(catalogue).values if known else np.full(len(catalogue), np.nan)
    ids = pl.Series(list(catalogue.ids), dtype=pl.String)
    table = pl.DataFrame({"id": ids, "segregation": segregation.values(), "exposure": exposure})
    return table.with_columns(pl.col("exposure").fill_nan(None)).filter(~catalogue.deleted)


def review_table(graph: Graph, suspects: Sequence[Suspect]) -> pl.DataFrame:
    """The suspects in their order, with their titles."""
    titles = graph.titles_of({suspect.id for suspect in suspects})
    return pl.DataFrame([vars(one) | {"title": titles.get(one.id)} for one in suspects], _REVIEW)
