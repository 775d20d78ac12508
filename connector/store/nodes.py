"""What is stored of one item, and putting that back into a graph in memory."""

import math
from typing import NamedTuple

import msgspec

from offramp.connector.store.contract import Stored
from offramp.engine.labels.harm import Verdict

_verdicts = msgspec.json.Decoder(list[Verdict])


class Node(NamedTuple):
    """None stands for what is absent. The fields are in the order of store/read_items."""

    id: str | int
    title: str | None = None
    label: float | None = None
    label_version: int | None = None
    """Only schemas 1 and 2 stored it. Each verdict now has its own."""
    verdicts: str | None = None
    attributes: str | None = None
    traffic: float | None = None
    deleted_at: float | None = None
    ranking: list[str] = []  # noqa: RUF012
    scores: list[float] = []  # noqa: RUF012
    clicks: list[float] | None = None
    marks: str | None = None
    version: int | None = None
    order: list[str] | None = None
    """The served list, if it is reordered."""
    foreign: bool = False
    segregation: float | None = None
    exposure: float | None = None
    penalty: float | None = None

    def all_verdicts(self) -> list[Verdict]:
        """Empty if the label is all that is known."""
        if self.verdicts:
            return _verdicts.decode(self.verdicts)
        if self.label_version is None:
            return []
        return [Verdict(grade=self.label, version=self.label_version, stand_in=True)]


def as_text(value: object) -> str | None:
    """Verdicts, attributes or marks as they are stored: JSON, or None if there are none."""
    return msgspec.json.encode(value).decode() if value else None


def put_item(stored: Stored, item: int, node: Node) -> None:
    """Overwrite all of an item but its ranking and its figures."""
    graph, catalogue = stored.graph, stored.graph.catalogue
    graph.verdicts.set(item, node.all_verdicts())
    if node.label != graph.label(item):
        catalogue.set_label(item, node.label)
    attributes = msgspec.json.decode(node.attributes or "{}")
    catalogue.set_attributes(item, dict.fromkeys(catalogue.attributes.get(item)) | attributes)
    if node.traffic is not None or catalogue.traffic is not None:
        catalogue.set_traffic(item, node.traffic)
    if node.title != graph.title(item):
        graph.set_title(item, node.title)
    if node.deleted_at is not None:
        catalogue.delete(item)
    stored.grow()
    stored.deleted_at[item] = math.nan if node.deleted_at is None else node.deleted_at


def put_list(stored: Stored, item: int, node: Node) -> None:
    """Overwrite an item's ranking and order. Call it before `put_item`, which may delete it."""
    graph, catalogue = stored.graph, stored.graph.catalogue
    if node.deleted_at is None:
        targets, marks = map(catalogue.item, node.ranking), msgspec.json.decode(node.marks or "{}")
        catalogue.set_ranking(item, list(targets), node.scores, node.clicks, marks)
    graph.set_list_version(item, node.version)
    order = [catalogue.item(name) for name in node.order or ()]
    stored.grow()
    stored.set_order(item, order)
    stored.foreign[item] = node.foreign
