"""Neo4j's exports as edges: their relationship types, and the internal ids of their nodes."""

import re

import polars as pl

from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.items import ItemTable
from offramp.engine.wording import listed, shown

_ID_SPACE = re.compile(r":(?:START|END)_ID\s*\((.+?)\)", re.IGNORECASE)


class Relationships:
    """Keeps the relationships that are recommendations, and remembers the nodes among the rows."""

    def __init__(self, table: Table) -> None:
        self._table, self._seen = table, set[str]()
        self._wanted = (table.options.edge_type or "RECOMMENDS").casefold()
        self._only: str | None = None
        self._nodes: list[pl.DataFrame] = []

    def select(self, batch: pl.DataFrame) -> pl.DataFrame:
        if "type" not in batch.columns:
            return batch
        types = batch["type"].str.strip_chars(SPACES).fill_null("")
        types = types.str.normalize("NFC") if types.n_unique() > 1 else types
        if {"key", "node"} <= set(batch.columns):
            nodes = batch.filter(types == "", pl.col("node") != "")
            ids = pl.col("node") if self._table.exact else pl.col("node").str.strip_chars(SPACES)
            self._nodes.append(nodes.select("key", id=ids))
        self._seen |= set(types.unique()) - {""}
        if self._only is None and self._seen:
            named = [kind for kind in self._seen if kind.casefold() == self._wanted]
            if named or self._table.options.edge_type is None:
                self._only = min(named or self._seen)
        return batch.filter(types == self._only) if self._only else batch.clear()

    def check_types(self) -> None:
        """Refuse several types of which none is the wanted one, and edges between two kinds."""
        ends = (_ID_SPACE.search(self._table.columns.get(end, "")) for end in ("source", "target"))
        if len(spaces := [found[1] for found in ends if found]) == 2 and spaces[0] != spaces[1]:
            raise self._table.error(
                f"its edges run from {spaces[0]!r} to {spaces[1]!r}, whose ids name different "
                "things. Export the edges from item to item."
            )
        others = listed(map(shown, sorted(self._seen - {self._only})))
        if not others:
            return
        if self._only is None or self._only.casefold() != self._wanted:
            kinds = listed(map(shown, sorted(self._seen)))
            raise self._table.error(f"it has the types {kinds}. Pick one with --edge-type.")
        self._table.note(f"read the type {shown(self._only)} and skipped {others}.")

    @property
    def by_key(self) -> bool:
        """Whether the relationships name their nodes by a key, which need not be the item's id."""
        return plain_name(self._table.columns.get("source", "")) in ("_start", ":startid")

    def ids_of(self, keys: pl.Series, items: ItemTable) -> pl.Series:
        """Return the id of each key, by the nodes of the items table or else of the edges file."""
        if not self.by_key:
            return keys
        if items.keys is not None:
            nodes = pl.DataFrame({"key": items.keys, "id": items.ids})
        elif self._nodes and self._name_items(nodes := pl.concat(self._nodes), items):
            self._table.note(f"read each node's {self._table.columns['node']!r} as its id.")
        else:
            self._check_keys_are_ids(keys, items)
            return keys
        nodes = nodes.with_columns(pl.col("key").str.strip_chars(SPACES)).unique("key")
        # The key of a node that is no item must not pass for another node's id.
        return keys.replace_strict(nodes["key"], nodes["id"], default="node " + keys)

    def _name_items(self, nodes: pl.DataFrame, items: ItemTable) -> bool:
        if plain_name(items.columns.get("id", "")) == "_id" or nodes.is_empty():
            return False
        return items.ids.is_empty() or nodes["id"].is_in(items.ids.implode()).any()

    def _check_keys_are_ids(self, keys: pl.Series, items: ItemTable) -> None:
        internal = plain_name(self._table.columns["source"]) == "_start"
        if not internal or plain_name(items.columns.get("id", "_id")) == "_id":
            return
        doubt = "_start and _end are Neo4j's internal ids, but the items have no column _id"
        if keys.is_in(items.ids.implode()).all():
            self._table.note(f"{doubt}. Their ids are taken for the internal ones.")
        else:
            self._table.doubt(f"{doubt}. Export the nodes too, or the ends' own ids.")
