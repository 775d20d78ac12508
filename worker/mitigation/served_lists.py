"""Served lists as rows of items, which is the same form for swaps and for orders."""

import numpy as np

from offramp.engine.arrays import Floats, Items, blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.orders import Orders


def rows_of(lists: Orders, rows: Items | slice) -> Orders:
    return Orders(lists.sources[rows], lists.targets[rows])


def serve(catalogue: Catalogue, lists: Orders) -> None:
    """Serve these lists, as far as they are allowed."""
    if catalogue.model.reorder:
        catalogue.set_orders(lists)
        return
    upstream = catalogue.upstream_block(lists.sources)[0].tolist()
    rows = zip(lists.sources.tolist(), upstream, lists.targets.tolist(), strict=True)
    catalogue.set_many_swaps(
        {u: {v: w for v, w in zip(old, new, strict=True) if v != w} for u, old, new in rows}
    )


def rewirings_in(catalogue: Catalogue, lists: Orders, beside: Items | None = None) -> Items:
    """What each list counts towards a limit: its swaps, or 1 if it is reordered.

    What `beside` serves as well is left out.
    """
    differs = lists.targets != catalogue.upstream_block(lists.sources)[0]
    new = np.ones_like(differs) if beside is None else lists.targets != beside
    if catalogue.model.reorder:
        return np.asarray(differs.any(axis=1) & new.any(axis=1), np.int32)
    return np.asarray((differs & new).sum(axis=1), np.int32)


def mean_click(catalogue: Catalogue, lists: Orders, values: Floats) -> Floats:
    """The mean value of a click in each list."""
    means = np.zeros(len(lists.sources))
    for block in blocks(len(means)):
        sources, targets = rows_of(lists, block)
        means[block] = (catalogue.click_block(sources, targets) * values[targets]).sum(axis=1)
    return means
