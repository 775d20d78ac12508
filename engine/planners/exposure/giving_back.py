"""Which rewirings an exposure budget can do without."""

from collections.abc import Sequence

import numpy as np

from offramp.engine.graph.lists import Rewiring
from offramp.engine.planners.undo_bounds import Undos
from offramp.engine.scoring.exposure import Exposure

SAFETY = 0.7
"""Undos raise exposure by more than their first-order sum, so they get this share of the room."""


def dispensable(exposure: Exposure, rewirings: Sequence[Rewiring], limit: float) -> list[Rewiring]:
    """The least useful of these, as many as can probably go before exposure passes the limit."""
    undos = Undos.of(exposure.transitions, rewirings)
    rises = exposure.views[undos.rows] * undos.first_rises(exposure.values)
    order, room = np.argsort(rises, stable=True), SAFETY * max(limit - exposure.total, 0.0)
    fitting = np.cumsum(np.maximum(rises[order], 0)) <= room
    return [rewirings[at] for at in order[fitting]]
