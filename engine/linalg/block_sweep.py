"""A sweep over eight right-hand sides at once, in single precision, at the cost of about three."""

from typing import Any

import numpy as np

from offramp.engine.arrays import Items, Singles
from offramp.engine.linalg.compiled import kernel

LANES = 8


@kernel(fastmath=True)
def sweep_lanes(columns: Items, weights: Singles, x: Singles, b: Singles) -> None:
    """x ← G·x + (I − L)⁻¹b, where the values of row u are x[8u : 8u + 8].

    The sums are a tuple, which stays in registers. An array would go through memory at each slot.
    """
    for u in range(len(columns)):
        s = _row(b, u)
        for slot in range(columns.shape[1]):
            w, t = weights[u, slot], _row(x, np.uint32(columns[u, slot]))
            low = s[0] + w * t[0], s[1] + w * t[1], s[2] + w * t[2], s[3] + w * t[3]
            high = s[4] + w * t[4], s[5] + w * t[5], s[6] + w * t[6], s[7] + w * t[7]
            s = low + high
        for lane in range(LANES):
            x[LANES * u + lane] = s[lane]


@kernel(inline="always")
def _row(x: Singles, u: Any) -> Any:
    at = LANES * u
    return x[at], x[at + 1], x[at + 2], x[at + 3], x[at + 4], x[at + 5], x[at + 6], x[at + 7]
