"""A catalogue as it comes from files or from Neo4j."""

from collections.abc import Collection
from dataclasses import dataclass, field

from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Column


@dataclass
class Graph:
    catalogue: Catalogue
    titles: Column = ()
    """By item number; None or missing where an item has no title."""
    notes: list[str] = field(default_factory=list)
    """What was assumed or mended while reading, for the user to see."""

    def title(self, item: int) -> str | None:
        title = self.titles[int(item)] if item < len(self.titles) else None
        return None if title is None else str(title)

    def set_title(self, item: int, title: str | None) -> None:
        if not isinstance(self.titles, list):
            self.titles = list(self.titles)
        self.titles += [None] * (item + 1 - len(self.titles))
        self.titles[item] = title

    def titles_of(self, names: Collection[str]) -> dict[str, str | None]:
        """The titles of these ids, found in one pass, which spares building an index of all ids."""
        ids = enumerate(self.catalogue.ids) if len(self.titles) and names else ()
        return {name: self.title(item) for item, name in ids if name in names}
