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
