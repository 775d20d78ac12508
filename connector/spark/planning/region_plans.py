"""Planning on the model of a region, with the engine's own planner."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from offramp.connector.spark.blocks import REWIRINGS
from offramp.connector.spark.planning.lumping import CLOSED, DEAD_END, EXIT, UNLABELLED_EXIT, WIDTH
from offramp.connector.spark.planning.regions import ModelPart
from offramp.connector.spark.planning.rewirings import NewLists
from offramp.engine.arrays import Floats, Offsets
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings
from offramp.engine.planners.plans import plan
from offramp.engine.planners.surplus import give_back
from offramp.engine.policy.model import Model
from offramp.engine.scoring.segregation import Segregation


class RegionPlan(NamedTuple):
    lists: NewLists
    """Those that change."""
    spent: Offsets
    """The nodes whose lists need not be planned again."""


def plan_region(
    parts: list[ModelPart],
    model: Model,
    rewirings: pl.DataFrame,
    budget: float,
    margin: float,
    revise: bool,
) -> RegionPlan:
    """Bring the model within the budget, less a margin. With `revise`, only undo rewirings."""
    nodes, entries = _tables(parts, model)
    catalogue = _catalogue(nodes, entries, model)
    named = entries.drop_nulls("id").join(nodes.select("item", source="id"), "item")
    _apply(catalogue, named, rewirings)
    segregation, earlier = Segregation(catalogue), catalogue.all_swaps()
    exact = nodes.filter(pl.col("id").is_not_null())
    truly, modelled = exact["z"].max(), _values(segregation)[exact["item"]].max()
    target = budget * (1 - margin)
    if isinstance(truly, float) and budget < truly < 2 * budget:
        target *= min(modelled / truly, 1.0)
    if revise:
        give_back(segregation, target)
    else:
        plan(segregation, target=target, with_floor=False, assess=False)
    lists = segregation.catalogue.all_swaps()
    changed = [u for u in {**earlier, **lists} if earlier.get(u) != lists.get(u)]
    rows = [(u, *swap) for u in changed for swap in lists.get(u, {}).items()]
    new = pl.DataFrame(rows, dict.fromkeys(("item", "removed", "added"), pl.Int64), orient="row")
    for end in "removed", "added":
        names = named.select("item", "source", pl.col("to").alias(end), "id")
        new = new.join(names, ["item", end], maintain_order="left").select(
            "item",
            "source",
            *(pl.col("id" if e == end else e).alias(e) for e in ("removed", "added")),
        )
    over = _values(segregation)[exact["item"]] > budget
    spent = exact.filter(over)["node"] if changed or revise else exact["node"]
    return RegionPlan(
        NewLists(nodes["id"].gather(changed), new.select(*REWIRINGS)), spent.to_numpy()
    )


def _values(segregation: Segregation) -> Floats:
    """z by item, with the members of closed traps as dead ends."""
    return segregation.by_item(segregation.rounded())


def _tables(parts: list[ModelPart], model: Model) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The model's items, and their entries from `item` `to` item, in order.

    Every list is filled up to the same length with exits. A lump's first one takes what its list
    lacks of 1, and the others are never clicked. A ranking cannot name an item twice, so a node has
    as many copies as any ranking names it.
    """
    ends = {"node": [EXIT, UNLABELLED_EXIT, CLOSED, DEAD_END], "label": [0.0, np.nan, 1.0, 1.0]}
    nodes = pl.concat([*(part.nodes for part in parts), pl.DataFrame(ends)], how="diagonal")
    loop = pl.DataFrame({"node": [CLOSED], "target": [CLOSED], "clicks": [1.0]})
    entries = pl.concat([*(part.entries for part in parts), loop], how="diagonal")
    entries = entries.with_columns(pl.col("score").fill_null(1.0), pl.col("spare").fill_null(False))
    lists = entries.group_by("node", maintain_order=True).agg(
        gap=_slots(model) - (~pl.col("spare")).sum(),
        rest=pl.when(pl.col("id").is_null().all()).then(1 - pl.col("clicks").sum()).otherwise(0.0),
    )
    filling = (
        lists.filter(pl.col("gap") > 0)
        .with_columns(gap=pl.int_ranges("gap"))
        .explode("gap", empty_as_null=False)
    )
    clicks = pl.when(pl.col("gap") == 0, pl.col("rest") > 1e-12).then("rest").otherwise(0.0)
    filling = filling.select(
        "node", target=pl.lit(EXIT, pl.Int64), clicks=clicks, score=0.0, spare=False
    )
    entries = pl.concat([entries, filling], how="diagonal").sort(
        "node", "spare", maintain_order=True
    )
    entries = entries.with_columns(copy=pl.int_range(pl.len()).over("node", "target"))
    copies = entries.select(node="target", copy="copy").vstack(
        nodes.select("node", copy=pl.lit(0, pl.Int64))
    )
    nodes = copies.unique().join(nodes, "node").sort("node", "copy")
    nodes = nodes.with_columns(item=pl.int_range(pl.len()))
    entries = entries.join(
        nodes.select(target="node", copy="copy", to="item"),
        ["target", "copy"],
        maintain_order="left",
    )
    return nodes, nodes.select("node", "item").join(entries, "node", maintain_order="left_right")


def _slots(model: Model) -> int:
    return max(model.slots, WIDTH)


def _catalogue(nodes: pl.DataFrame, entries: pl.DataFrame, model: Model) -> Catalogue:
    lengths = np.bincount(entries["item"], minlength=len(nodes))
    rankings = Rankings(lengths, *(entries[name].to_numpy() for name in ("to", "score", "clicks")))
    # An exit with no label is only named where such items count as neutral.
    wider = replace(model, slots=_slots(model), clicks="measured")
    return Catalogue(wider, Ids(range(len(nodes))), nodes["label"].to_numpy(), rankings)


def _apply(catalogue: Catalogue, named: pl.DataFrame, rewirings: pl.DataFrame) -> None:
    for end in "removed", "added":
        numbers = named.select(
            "source", "item", pl.col("id").alias(end), pl.col("to").alias(f"{end} item")
        )
        rewirings = rewirings.drop("item", strict=False).join(
            numbers, ["source", end], maintain_order="left"
        )
    lists: dict[int, dict[int, int]] = {}
    for source, removed, added in rewirings.select("item", "removed item", "added item").rows():
        lists.setdefault(source, {})[removed] = added
    catalogue.set_many_swaps(lists)
