"""Measured clicks, between the edges' `probability` and the rankings in memory."""

import math
from collections.abc import Sequence

from offramp.engine.graph.catalogue import Catalogue


def clicks_by_target(catalogue: Catalogue, item: int) -> dict[int, float]:
    """The measured clicks of those entries of a ranking that have any."""
    if (clicks := catalogue.rankings.clicks_of(item)) is None:
        return {}
    entries = zip(catalogue.rankings.get(item)[0].tolist(), clicks.tolist(), strict=True)
    return {target: value for target, value in entries if not math.isnan(value)}


def in_order(clicks: dict[int, float], targets: Sequence[int]) -> list[float] | None:
    """The clicks of a ranking of these targets, as the catalogue takes them."""
    if clicks.keys().isdisjoint(targets):
        return None
    return [clicks.get(target, math.nan) for target in targets]


def measured_probabilities(
    catalogue: Catalogue, item: int, served: Sequence[int]
) -> list[float | None] | None:
    """The `probability` of each served edge, or None if the rank model gives them.

    Measured values are stored as they were given, and not scaled. A spare has that of the entry
    that it replaces.
    """
    if catalogue.model.clicks != "measured":
        return None
    clicks = clicks_by_target(catalogue, item)
    replaced = {added: removed for removed, added in catalogue.swaps(item).items()}
    values = [clicks.get(replaced.get(target, target)) for target in served]
    return values if any(value is not None for value in values) else None
