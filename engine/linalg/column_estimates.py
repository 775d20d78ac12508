"""Many columns of F at once, accurate enough to choose by but not to report."""

import numpy as np

from offramp.engine.arrays import Items, Singles
from offramp.engine.linalg.bicgstab import unit_lanes
from offramp.engine.linalg.block_sweep import LANES
from offramp.engine.linalg.solver import Solver
from offramp.engine.linalg.threads import in_parallel

MAX_SWEEPS = 300
LEAST_SINGLE_TOLERANCE = 1e-7
FEWEST_ROWS = 500
"""On a smaller walk, lanes would not repay their compilation."""


def estimate_columns(solver: Solver, rows: Items, tolerance: float, out: Singles) -> None:
    """out[i] ← F[:, rows[i]], with a residual of about the tolerance."""
    walk = solver.walk
    weights = walk.weights.astype(np.float32)

    def solve(first: int) -> None:
        some = rows[first : first + LANES]
        if len(some) > 1 and len(walk) >= FEWEST_ROWS and tolerance >= LEAST_SINGLE_TOLERANCE:
            lanes = unit_lanes(walk.columns, weights, some, tolerance, MAX_SWEEPS)
            if lanes is not None:
                out[first : first + len(some)] = lanes
                return
        for place, row in enumerate(some, first):
            out[place] = solver.column(row, tolerance)

    in_parallel(solve, range(0, len(rows), LANES), weights.size)
