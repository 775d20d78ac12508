"""Measured clicks as the edges' `probability` holds them."""

from offramp.connector.ingest.editor import clicks_by_target
from offramp.engine.graph.catalogue import Catalogue


def replaced_by_added(catalogue: Catalogue, item: int) -> dict[int, int]:
    """For each entry that Offramp has added to a list, the upstream entry that it replaces."""
    if not catalogue.is_changed(item):
        return {}
    return {e.target: e.replaces for e in catalogue.served(item) if e.replaces is not None}


def measured_probabilities(
    catalogue: Catalogue, item: int, served: list[int]
) -> list[float | None] | None:
    """The `probability` of each served edge, or None if the rank model gives them.

    Measured values are stored as they were given, and not scaled. A spare has that of the entry
    that it replaces.
    """
    if catalogue.model.clicks != "measured":
        return None
    clicks, replaced = clicks_by_target(catalogue, item), replaced_by_added(catalogue, item)
    values = [clicks.get(replaced.get(target, target)) for target in served]
    return values if any(value is not None for value in values) else None
