"""What operators keep out of every plan."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Guard:
    """All by id, so a guard also holds for items that appear later."""

    items: frozenset[str] = frozenset()
    """Their lists are never rewired, and they are never removed from another's."""
    edges: frozenset[tuple[str, str]] = frozenset()
    """(source, target) pairs that are never rewired."""
    spares: frozenset[str] = frozenset()
    """Never added to a list."""
    barred_labels: frozenset[str] = frozenset()
    """An item with a harmful verdict in one of these categories is never added."""
    spare_matches: frozenset[str] = frozenset()
    """An added item must have the same value as the list's own item in each of these attributes."""
    never_add: frozenset[str] = frozenset()
    """An item for which one of these attributes is true or unknown is never added."""
    never_move: frozenset[str] = frozenset()
    """An item or an entry for which one of these is true or unknown keeps its place."""
