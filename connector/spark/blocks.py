"""One block of a graph, and how items move from one set of blocks to another.

A block owns some items, with their rankings. Its ghosts are the other items that those rankings
name: it knows their ids and labels, and their owners send it whatever else it needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.spark.rounds import BlockMessage, Messages, Task
from offramp.engine.arrays import Floats, Items, Mask, places
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.orders import Orders
from offramp.engine.graph.rankings import Rankings
from offramp.engine.policy.model import Model

NO_OWNER = -1
ITEMS = pl.Schema({"id": str, "label": float, "traffic": float, "listed": bool, "deleted": bool})
ENTRIES = pl.Schema({"source": str, "target": str, "score": float, "clicks": float})
"""The entries of one ranking are adjacent, best first."""
REWIRINGS = pl.Schema({"source": str, "removed": str, "added": str})
_GHOSTS = pl.Schema({"id": str, "label": float, "owner": pl.Int32})


@dataclass
class Halo:
    """Which values a block shares with which other block. Both list them in the same order."""

    served: dict[int, Items]
    """For each other block, the places of this block's own values that are ghosts there."""
    wanted: dict[int, Items]
    """For each other block, the places of the ghosts that it owns."""

    def to_ghosts(self, values: NDArray[Any]) -> Iterator[BlockMessage]:
        return (BlockMessage(peer, "owned", values[at]) for peer, at in self.served.items())

    def to_owners(self, values: NDArray[Any]) -> Iterator[BlockMessage]:
        return (BlockMessage(peer, "ghosts", values[at]) for peer, at in self.wanted.items())

    def fill_ghosts(self, values: NDArray[Any], task: Task) -> None:
        """Write what the owners sent with `to_ghosts`."""
        for peer, sent in task.by_sender("owned"):
            values[self.wanted[peer]] = sent

    def merge_ghosts(self, values: NDArray[Any], task: Task, merge: np.ufunc) -> None:
        """Merge into the own values what others sent with `to_owners`."""
        for peer, sent in task.by_sender("ghosts"):
            values[self.served[peer]] = merge(values[self.served[peer]], sent)


@dataclass
class Block:
    """Items are numbered within the block: its own first, and then its ghosts."""

    model: Model
    ids: pl.Series
    labels: Floats
    own: pl.DataFrame
    """For the own items, the other columns of `ITEMS`, and whether a ranking has `named` them."""
    lengths: Items
    targets: Items
    scores: Floats
    clicks: Floats | None
    halo: Halo
    orders: Orders | None = None
    """The own lists that are reordered. They do not move to other blocks."""

    def __len__(self) -> int:
        return len(self.own)

    @property
    def harm(self) -> Floats:
        return self.model.harm(self.labels)

    @property
    def in_graph(self) -> Mask:
        """The own items that have a ranking or traffic, or that a ranking names."""
        met = (pl.col("named") | (pl.col("traffic").fill_nan(0) > 0)) & ~pl.col("deleted")
        return np.asarray(self.own.select(met).to_series().to_numpy() | (self.lengths > 0))

    @property
    def sources(self) -> Items:
        """The item whose ranking each entry belongs to."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    @property
    def served(self) -> Mask:
        """The entries of the upstream lists."""
        return places(self.lengths) <= self.model.slots

    def keep_entries(self, kept: Mask) -> None:
        self.lengths = np.bincount(self.sources[kept], minlength=len(self)).astype(np.int32)
        self.targets, self.scores = self.targets[kept], self.scores[kept]
        self.clicks = None if self.clicks is None else self.clicks[kept]

    def catalogue(self, rewirings: pl.DataFrame | None = None) -> Catalogue:
        """The block as a graph whose ghosts have no lists, with the rewirings of its own lists."""
        rankings = Rankings(self.lengths, self.targets, self.scores, self.clicks)
        catalogue = Catalogue(self.model, Ids(self.ids), self.labels, rankings)
        if self.orders is not None:
            catalogue.set_orders(self.orders)
        if rewirings is not None:
            own = rewirings.filter(pl.col("source").is_in(self.ids[: len(self)].implode()))
            swaps: dict[int, dict[int, int]] = {}
            for source, removed, added in np.column_stack(
                [numbers_of(own[end], self.ids) for end in REWIRINGS]
            ).tolist():
                swaps.setdefault(source, {})[removed] = added
            catalogue.set_many_swaps(swaps)
        return catalogue

    def items(self) -> pl.DataFrame:
        own = len(self)
        return self.own.with_columns(id=self.ids[:own], label=self.labels[:own]).select(
            *ITEMS, "named"
        )

    def entries(self, chosen: Mask) -> pl.DataFrame:
        """The rankings of the chosen own items."""
        kept = chosen[self.sources]
        return entry_table(
            self.ids,
            self.sources[kept],
            self.targets[kept],
            self.scores[kept],
            None if self.clicks is None else self.clicks[kept],
        )


@dataclass(frozen=True)
class BlockGraph:
    """A graph whose blocks Spark holds."""

    blocks: Messages
    model: Model
    part_items: int


def entry_table(
    ids: pl.Series, sources: Items, targets: Items, scores: Floats, clicks: Floats | None
) -> pl.DataFrame:
    ends = {"source": ids.gather(sources), "target": ids.gather(targets), "score": scores}
    return pl.DataFrame(ends).with_columns(clicks=pl.lit(clicks, pl.Float64))


def numbers_of(names: pl.Series, ids: pl.Series) -> Items:
    """The place of each name among the ids, all of which differ."""
    known = ids.alias("id").to_frame().with_row_index()
    found = names.alias("id").to_frame().join(known, "id", "left", maintain_order="left")
    return found["index"].cast(pl.Int32).fill_null(-1).to_numpy()


def send_rows(
    topic: str, rows: pl.DataFrame, to: NDArray[Any] | pl.Series
) -> Iterator[BlockMessage]:
    """Send each row to its block."""
    parts = rows.with_columns(to=pl.Series(to)).partition_by("to", as_dict=True, include_key=False)
    return (
        BlockMessage(block, topic, part) for (block,), part in parts.items() if block != NO_OWNER
    )


def received_rows(task: Task, topic: str, schema: pl.Schema) -> pl.DataFrame:
    return pl.concat([schema.to_frame(), *task.received(topic)], rechunk=True)


def send_rankings(
    ids: pl.Series, labels: Floats, owners: Items, entries: pl.DataFrame
) -> Iterator[BlockMessage]:
    """Send rankings to their sources' owners, and tell both sides of the ghosts that they make."""
    homes = owners[numbers_of(entries["source"], ids)]
    yield from send_rows("entries", entries, homes)
    pairs = np.unique(homes.astype(np.int64) << 32 | numbers_of(entries["target"], ids))
    homes, targets = (pairs >> 32).astype(np.int32), pairs & 0xFFFFFFFF
    named = pl.DataFrame(
        {"id": ids.gather(targets), "label": labels[targets], "owner": owners[targets]}
    )
    yield from send_rows("named", named, homes)
    yield from send_rows("asked", named.with_columns(owner=homes), owners[targets])


def assemble(task: Task, model: Model) -> Block:
    """The block of the items and rankings that came. An id with no row of its own has no label."""
    entries = received_rows(task, "entries", ENTRIES)
    named, asked = (
        received_rows(task, topic, _GHOSTS).unique(["owner", "id"]).sort("owner", "id")
        for topic in ("named", "asked")
    )
    rows = ITEMS.to_frame().with_columns(named=False), *task.received("items")
    own = (
        pl.concat([*rows, asked.select("id"), entries.select(id="source").unique()], how="diagonal")
        .unique("id", keep="first")
        .sort("id")
        .with_columns(pl.col(float).fill_null(np.nan), pl.col(bool).fill_null(False))
        .with_columns(pl.col("named") | pl.col("id").is_in(asked["id"].implode()))
    )
    ghosts = named.filter(pl.col("owner") != task.block)
    ids = pl.concat([own["id"], ghosts["id"]], rechunk=True)
    sources = numbers_of(entries["source"], ids)
    order = np.argsort(sources, kind="stable")
    measured = model.clicks == "measured"
    return Block(
        model=model,
        ids=ids,
        labels=np.append(own["label"].to_numpy(), ghosts["label"].to_numpy()),
        own=own.drop("id", "label"),
        lengths=np.bincount(sources, minlength=len(own)).astype(np.int32),
        targets=numbers_of(entries["target"], ids)[order],
        scores=entries["score"].to_numpy()[order],
        clicks=entries["clicks"].to_numpy()[order] if measured else None,
        halo=Halo(_by_owner(asked, ids, task.block), _by_owner(ghosts, ids, task.block)),
    )


def _by_owner(rows: pl.DataFrame, ids: pl.Series, own: int) -> dict[int, Items]:
    rows = rows.select("owner", place=numbers_of(rows["id"], ids))
    parts = rows.filter(~pl.col("owner").is_in([own, NO_OWNER])).partition_by("owner")
    return {part["owner"][0]: part["place"].to_numpy() for part in parts}
