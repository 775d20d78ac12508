"""Solves with A = I − M."""

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import bicgstab, lgmres

from offramp.engine.arrays import Floats
from offramp.engine.walk import Walk


class Solver:
    def __init__(self, walk: Walk) -> None:
        self.walk = walk
        self.solves = 0

    def solve(self, b: Floats, tolerance: float, start: Floats | None = None) -> Floats:
        return self._solve(eye_array(len(b)) - self.walk.matrix(), b, tolerance, start)

    def solve_transposed(self, b: Floats, tolerance: float, start: Floats | None = None) -> Floats:
        return self._solve(eye_array(len(b)) - self.walk.matrix().T, b, tolerance, start)

    def _solve(self, a, b, tolerance, start):
        if not len(b):
            return b.copy()
        self.solves += 1
        if len(b) < 300:
            return np.linalg.solve(a.toarray(), b)
        x, _ = bicgstab(a, b, start, rtol=0, atol=tolerance, maxiter=1000)
        if not np.abs(b - a @ x).max() <= 10 * tolerance:
            x, _ = lgmres(a, b, start, rtol=1e-11, atol=tolerance, maxiter=200, inner_m=60)
        return x
