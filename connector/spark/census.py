"""Counts over all blocks of a graph."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from offramp.connector.spark.blocks import Block
from offramp.engine.arrays import Mask
from offramp.engine.policy.model import Model
from offramp.engine.scoring.exposure import unmeasured_lists
from offramp.engine.wording import counted


@dataclass
class Census:
    counts: Counter[str]
    """Of the items of each kind that `kinds` names."""
    least_traffic: float
    most_traffic: float

    @classmethod
    def of(cls, block: Block) -> Self:
        counts = Counter({kind: int(mask.sum()) for kind, mask in kinds(block).items()})
        traffic = block.own["traffic"].to_numpy()
        extremes = np.fmin.reduce(traffic, initial=math.inf), np.fmax.reduce(traffic, initial=0.0)
        counts["with clicks"] = 0 if block.clicks is None else int(np.isfinite(block.clicks).sum())
        if block.model.clicks == "measured":
            counts["unmeasured lists"] = unmeasured_lists(block.catalogue()) or 0
        return cls(counts, *map(float, extremes))

    @classmethod
    def total(cls, parts: list[Self]) -> Self:
        return cls(
            sum((part.counts for part in parts), Counter[str]()),
            min(part.least_traffic for part in parts),
            max(part.most_traffic for part in parts),
        )

    @property
    def exposure_is_known(self) -> bool:
        """False if most neutral items have no list, as in the engine."""
        return self.counts["neutral with a list"] >= self.counts["neutral with no list"]

    def notes(self, model: Model) -> list[str]:
        counts, notes = self.counts, []
        if counts["deleted"]:
            notes.append(f"{counted(counts['deleted'], 'item')} marked as deleted, and skipped.")
        if counts["unlabelled"]:
            notes.append(
                f"{counted(counts['unlabelled'], 'item')} of {counts['all']:,} with no label, "
                f"taken as {model.unlabelled}."
            )
        if not counts["harmful"]:
            notes.append("No item is harmful. Check the labels, or pass --harmful-labels.")
        if ends := counts["harmful with no list"]:
            notes.append(f"{counted(ends, 'harmful item')} with no list; a walk ends there.")
        return notes


def kinds(block: Block) -> dict[str, Mask]:
    """Which of a block's own items are of each kind."""
    living, has_list = (
        block.own.select(~pl.col("deleted")).to_series().to_numpy(),
        block.lengths > 0,
    )
    harmful = living & (block.harm[: len(block)] > 0)
    return {
        "all": np.ones(len(block), bool),
        "listed": block.own["listed"].to_numpy(),
        "deleted": ~living,
        "unlabelled": living & np.isnan(block.labels[: len(block)]),
        "unlisted with a list": has_list & ~block.own["listed"].to_numpy(),
        "harmful": harmful,
        "harmful with no list": harmful & ~has_list,
        "neutral with a list": living & ~harmful & has_list,
        "neutral with no list": block.in_graph & ~harmful & ~has_list,
        "in the graph": block.in_graph,
    }
