"""A catalogue's rankings in the form in which they are reordered."""

from collections.abc import Iterator

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items
from offramp.engine.graph.order_rule import Candidates, order_lists
from offramp.engine.graph.upstream import Upstream
from offramp.engine.policy.model import Model

BLOCK_ENTRIES = 1 << 19


def even_blocks(upstream: Upstream, sources: Items) -> Iterator[slice]:
    """Slices of the sources whose rankings, padded to the longest, need little memory."""
    lengths, start = upstream.rankings.length[sources], 0
    while start < len(sources):
        widths = np.maximum.accumulate(lengths[start : start + (1 << 14)])
        fitting = widths * np.arange(1, len(widths) + 1) <= BLOCK_ENTRIES
        end = start + max(int(fitting.sum()), 1)
        yield slice(start, end)
        start = end


def candidates_of(upstream: Upstream, sources: Items) -> Candidates:
    """The candidates of these lists. Pass one of `even_blocks` at a time."""
    model, rankings = upstream.model, upstream.rankings
    width = max(int(rankings.length[sources].max(initial=0)), model.slots)
    targets, scores = rankings.heads(sources, width, upstream.deleted)
    there, fixed = targets != NO_ITEM, upstream.fixed_block(sources, targets)
    fixed[:, model.slots :] |= upstream.barred_block(sources, targets[:, model.slots :])
    if model.rewire_from == "harmful":
        fixed[upstream.harm[sources] == 0] = True
    appeal = upstream.appeal_block(sources, targets)
    return Candidates(
        starts=np.append(0, np.cumsum(np.count_nonzero(there, axis=1), dtype=np.int64)),
        targets=(entries := targets[there]),
        scores=scores[there],
        harmful=upstream.harm[entries] > 0,
        fixed=fixed[there],
        appeal=np.empty(0) if appeal is None else appeal[there],
    )


def order_by_entry(lists: Candidates, penalties: Floats, model: Model) -> Items:
    """As `order_lists`, for all lists and with a penalty for each entry and not for each item."""
    numbered = lists._replace(targets=np.arange(len(penalties), dtype=np.int32))
    rows = np.arange(len(lists.starts) - 1, dtype=np.int32)
    return order_lists(numbered, rows, penalties, model.discounts, model.tau)


def targets_at(lists: Candidates, orders: Items) -> Items:
    """The items at these places of each list, padded with NO_ITEM."""
    targets, there = np.full(orders.shape, NO_ITEM, np.int32), orders != NO_ITEM
    targets[there] = lists.targets[(lists.starts[:-1, None] + orders)[there]]
    return targets


def scores_at(lists: Candidates, orders: Items) -> Floats:
    """The scores at these places of each list, padded with 0."""
    scores, there = np.zeros(orders.shape), orders != NO_ITEM
    scores[there] = lists.scores[(lists.starts[:-1, None] + orders)[there]]
    return scores


def upstream_places(lists: Candidates, slots: int) -> Items:
    """The order that changes no list."""
    places = np.arange(slots, dtype=np.int32)
    return np.where(places < np.diff(lists.starts)[:, None], places, np.int32(NO_ITEM))
