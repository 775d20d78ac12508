"""The labels that most need a moderator's look."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offramp.engine.arrays import largest
from offramp.engine.scoring.exits import exit_flows, return_chances
from offramp.engine.scoring.segregation import Segregation


@dataclass(frozen=True, kw_only=True)
class Suspect:
    """An item that counts as neutral, serves as an exit, and looks harmful by its list."""

    id: str
    label: float | None
    exit_share: float
    """Of all clicks from a harmful item to a neutral one, the share that goes to it."""
    return_rate: float
    """The chance that the next click from it is harmful."""
    max_if_harmful: float
    """What Z would be if it were labelled harmful."""
    reason: str


def review(
    segregation: Segregation, top: int, progress: Callable[[int], object] = lambda done: None
) -> list[Suspect]:
    """The `top` items by the flow of walks that leave through them, times their return rate.

    One missed harmful item inside a trap looks like its exit, so all of the trap's walks end there.
    Each item's label is changed for a moment to find Z, and then put back with the rewirings.
    """
    catalogue, starts = segregation.catalogue, segregation.transitions.live.astype(np.float64)
    if not starts.any():
        return []
    flows = exit_flows(segregation, starts)
    items = np.flatnonzero((flows > 0) & (catalogue.harm == 0)).astype(np.int32)
    returns = np.nan_to_num(return_chances(catalogue, items))
    weights, swaps, found = flows[items] * returns, catalogue.all_swaps(), []
    for at in largest(weights, min(top, int(np.count_nonzero(weights)))).tolist():
        item, share = int(items[at]), float(flows[items[at]] / flows.sum())
        label = None if math.isnan(catalogue.labels[item]) else float(catalogue.labels[item])
        catalogue.set_label(item, 1.0)
        z = segregation.max
        catalogue.set_label(item, label)
        catalogue.restore(swaps)
        given = (
            "It has no label"
            if label is None
            else f"It is graded {label:g}"
            if label
            else "It is labelled neutral"
        )
        reason = (
            f"{given}, {share:.2%} of the clicks that leave harmful items go to it, and "
            f"{returns[at]:.0%} of the clicks from it are harmful."
        )
        found.append(
            Suspect(
                id=catalogue.ids[item],
                label=label,
                exit_share=share,
                return_rate=float(returns[at]),
                max_if_harmful=z,
                reason=reason,
            )
        )
        progress(len(found))
    return found
