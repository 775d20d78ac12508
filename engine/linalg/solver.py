"""Solves with A = I − M. Only the residual is trusted."""

from typing import TYPE_CHECKING

import numpy as np

from offramp.engine.arrays import Floats
from offramp.engine.linalg.bicgstab import correction
from offramp.engine.linalg.walk import Walk

if TYPE_CHECKING:
    from offramp.engine.linalg.multigrid import Multigrid

MAX_SWEEPS = 600
"""Sweeps that one solve may take before a multigrid is built, which costs about as much."""
MAX_SWEEPS_WITH_MULTIGRID = 150
MOST_CYCLES = 30
ROUNDING = 1e-15
"""Storing x rounds it, which leaves a residual of up to this share of its largest entry."""
HORIZONS = (1e9, 1e6)
"""Floating point cannot follow a walk for many more clicks than the first of these."""


class Solver:
    """Sweeps first, and multigrid where they are too slow. The walk may change between solves."""

    def __init__(self, walk: Walk) -> None:
        self.walk = walk
        self.solves = self.sweeps = 0
        self._preconditioner: Multigrid | None = None

    def solve(
        self, b: Floats, tolerance: float, start: Floats | None = None, *, transposed: bool = False
    ) -> Floats:
        """x with ‖b − A·x‖∞ ≤ tolerance, or the same for Aᵀ; failing that, the best x found.

        Where walks outlast a horizon, x is that of viewers who stop about there. It is then too
        small, as its residual shows, but it still tells where the walks stay.
        """
        attempt = self._attempt(self.walk, b, tolerance, start, transposed)
        for horizon in HORIZONS:
            if attempt.done or attempt.size < 0.01 * np.abs(b).max():
                break
            walk = Walk(self.walk.columns, self.walk.weights, self.walk.leaks + 1 / horizon)
            self._preconditioner = None
            attempt = self._attempt(walk, b, tolerance, None, transposed)
        return attempt.x

    def column(self, row: int, tolerance: float, start: Floats | None = None) -> Floats:
        """F[:, row]: the visits to one item from every start."""
        return self.solve(self._unit(row), tolerance, start)

    def row(self, row: int, tolerance: float) -> Floats:
        """F[row, :]: the visits from one item to every other."""
        return np.maximum(self.solve(self._unit(row), tolerance, transposed=True), 0)

    def _unit(self, row: int) -> Floats:
        unit = np.zeros(len(self.walk))
        unit[row] = 1.0
        return unit

    def _attempt(
        self, walk: Walk, b: Floats, tolerance: float, start: Floats | None, transposed: bool
    ) -> "_Attempt":
        x = np.zeros(len(b)) if start is None else start
        attempt = _Attempt(walk, b, x, tolerance, transposed)
        self.solves += not attempt.done
        max_sweeps = MAX_SWEEPS_WITH_MULTIGRID if self._preconditioner else MAX_SWEEPS
        while not attempt.done and max_sweeps > 0:
            aim = max(tolerance / 2, attempt.size * 1e-12)
            step, sweeps = correction(walk, attempt.r, aim, max_sweeps, transposed=transposed)
            self.sweeps += sweeps
            max_sweeps = max_sweeps - sweeps if attempt.add(step) < 1 else 0
        if not attempt.done:
            self._multigrid(attempt)
        return attempt

    def _multigrid(self, attempt: "_Attempt") -> None:
        from offramp.engine.linalg.multigrid import Multigrid

        stale = self._preconditioner is not None and self._preconditioner.size == len(attempt.walk)
        multigrid = (
            self._preconditioner if self._preconditioner and stale else Multigrid(attempt.walk)
        )
        for _ in range(MOST_CYCLES):
            step = multigrid.correction(attempt.walk, attempt.r, transposed=attempt.transposed)
            left = attempt.add(step)
            if attempt.done or (left > 0.99 and not stale):
                break
            if left > 0.01 and stale:
                multigrid, stale = Multigrid(attempt.walk), False
        self._preconditioner = multigrid


class _Attempt:
    """The best x so far for one right-hand side."""

    def __init__(self, walk: Walk, b: Floats, x: Floats, tolerance: float, transposed: bool):
        self.walk, self.b, self.tolerance, self.transposed = walk, b, tolerance, transposed
        self._keep(x, walk.residual(x, b, transposed=transposed) if x.any() else b)

    def add(self, step: Floats) -> float:
        """Take a step if it helps, and return the share of the residual that is left."""
        x = self.x + step
        r = self.walk.residual(x, self.b, transposed=self.transposed)
        with np.errstate(all="ignore"):
            left = float(np.sqrt(np.square(r).sum() / np.square(self.r).sum()))
        if not left < 1:
            return 1.0
        self._keep(x, r)
        return left

    def _keep(self, x: Floats, r: Floats) -> None:
        self.x, self.r, self.size = x, r, float(np.abs(r).max(initial=0.0))
        self.done = self.size <= self.tolerance or self.size <= min(
            ROUNDING * np.abs(x).max(), 0.01
        )
