"""How the tables were read, in a few lines, so that a user can check it at a glance."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.items import ItemTable
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.wording import counted, shortened

_SHAPES = {
    "rows": "a row for each edge",
    "lists": "a ranking in each row",
    "wide": "a column for each rank",
    "matrix": "a matrix",
}
_SPARES_SHOWN = 3


@dataclass(frozen=True, kw_only=True)
class Summary:
    item_columns: dict[str, str]
    edge_columns: dict[str, str]
    shape: str
    listed_items: int
    unlisted_items: int
    harmful_items: int
    lists: int
    edges: int
    example: dict[str, Any] | None
    """The ranking of the first harmful item that has one, down to its first spares."""

    @classmethod
    def of(cls, catalogue: Catalogue, items: ItemTable, edges: Table) -> "Summary":
        has_list, harmful = catalogue.rankings.length[: len(catalogue)] > 0, catalogue.harm > 0
        shown = has_list & harmful if (has_list & harmful).any() else has_list
        return cls(
            item_columns=items.columns,
            edge_columns={r: edges.columns[r] for r in edges.layout.names if r in edges.columns},
            shape=edges.shape,
            listed_items=items.listed,
            unlisted_items=len(catalogue) - items.listed,
            harmful_items=int(harmful.sum()),
            lists=int(has_list.sum()),
            edges=catalogue.rankings.entries,
            example=_ranking(catalogue, int(shown.argmax())) if shown.any() else None,
        )

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    def lines(self) -> list[str]:
        items, edges = (
            ", ".join(f"{role} = {shortened(name, 60)}" for role, name in columns.items())
            for columns in (self.item_columns, self.edge_columns)
        )
        lines = [
            f"Items: {items}",
            f"  {self.listed_items:,} listed, {self.unlisted_items:,} more named by the edges, "
            f"{self.harmful_items:,} harmful",
            f"Edges, {_SHAPES[self.shape]}: {edges}",
            f"  {counted(self.edges, 'edge')} in {counted(self.lists, 'ranking')}",
        ]
        if self.example:
            lines.append(f"The ranking of {self.example['id']}, as id (label, relevance):")
            for part in "served", "after":
                entries = (
                    f"{e['id']} ({e['label']}, {e['relevance']:.3g})" for e in self.example[part]
                )
                lines.append(f"  {part}: {', '.join(entries) or 'nothing'}")
        return lines


def _ranking(catalogue: Catalogue, item: int) -> dict[str, Any]:
    slots = catalogue.model.slots
    entries = [
        {"id": catalogue.ids[target], "label": _label(catalogue, target), "relevance": score}
        for target, score in zip(*(a.tolist() for a in catalogue.rankings.get(item)), strict=True)
        if not catalogue.deleted[target]
    ]
    after = entries[slots : slots + _SPARES_SHOWN]
    return {"id": catalogue.ids[item], "served": entries[:slots], "after": after}


def _label(catalogue: Catalogue, item: int) -> str:
    if np.isnan(catalogue.labels[item]):
        return "no label"
    return "harmful" if catalogue.harm[item] > 0 else "neutral"
