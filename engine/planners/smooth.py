"""Greedy on a smooth stand-in for Z."""

import numpy as np

from offramp.engine.planners.planning import Planning


def smooth(planning: Planning) -> None:
    segregation, allowed = planning.segregation, planning.allowed()
    while not planning.done() and allowed.any():
        z, walk = segregation.z, segregation.walk
        y = segregation.solver.solve(
            (z / z.max()) ** (31 if planning.objective == "max" else 0), 1e-4, transposed=True
        )
        gains = y[:, None] * walk.weights * z[walk.columns] * allowed
        row, slot = map(int, np.unravel_index(gains.argmax(), gains.shape))
        if gains[row, slot] < 1e-4:
            return
        planning.apply(row, slot)
        allowed[row] = planning.allowed(np.array([row], np.int32))[0]
