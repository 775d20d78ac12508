"""A plan's rewirings, which the driver holds as a table of source, removed and added."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import polars as pl

from offramp.connector.spark.blocks import REWIRINGS
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Swaps


class NewLists(NamedTuple):
    """All rewirings of some lists, which may be none."""

    sources: pl.Series
    rewirings: pl.DataFrame

    @classmethod
    def of(cls, catalogue: Catalogue, lists: Mapping[int, Swaps]) -> Self:
        names = catalogue.ids.names
        rows = [names((u, *swap)) for u, swaps in lists.items() for swap in swaps.items()]
        return cls(
            pl.Series(names(lists), dtype=pl.String), pl.DataFrame(rows, REWIRINGS, orient="row")
        )

    @classmethod
    def total(cls, parts: list[Self]) -> Self:
        return cls(pl.concat(p.sources for p in parts), pl.concat(p.rewirings for p in parts))


def replaced(rewirings: pl.DataFrame, new: NewLists) -> pl.DataFrame:
    kept = rewirings.filter(~pl.col("source").is_in(new.sources.implode()))
    return pl.concat([kept, new.rewirings])
