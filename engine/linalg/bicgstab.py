"""BiCGSTAB on the Gauss–Seidel form of A·x = b, where one sweep is both product and preconditioner.

Split M into L, below the diagonal, and U. A sweep applies G = (I − L)⁻¹U at the cost of one
product, and (I − G)·x = (I − L)⁻¹b takes about half the iterations of A·x = b. Rows come after
those they lead to, so a chain of any length is solved by the first sweep.
"""

import math
from typing import Any, cast

import numpy as np
from numba import float32
from numba.extending import overload

from offramp.engine.arrays import Floats, Items, Singles
from offramp.engine.linalg.block_sweep import LANES, sweep_lanes
from offramp.engine.linalg.compiled import has_to_wait, interpret, kernel
from offramp.engine.linalg.prefetch import AHEAD, prefetch_neighbours
from offramp.engine.linalg.walk import Walk

DIVERGED = 1e16
DENSE_ROWS = 400
"""Up to here a dense solve stands in while the kernels have not been compiled."""
_SCATTERED = np.random.default_rng(0).uniform(0.5, 1.5, 4099)


def correction(
    walk: Walk, r: Floats, tolerance: float, max_sweeps: int, *, transposed: bool
) -> tuple[Floats, int]:
    """An x with A·x ≈ r, or Aᵀx ≈ r, and how many sweeps it took. The caller judges it."""
    if len(r) <= DENSE_ROWS and has_to_wait(_bicgstab, [walk.weights]):
        return interpret(_dense_correction, walk, r, transposed), 1
    matrix, swept = (walk.columns, walk.weights), np.zeros(len(r))
    if transposed:
        x, sweeps, _ = _solve(*matrix, True, r.copy(), tolerance, max_sweeps)
        _sweep_back(*matrix, x, swept)
        return swept, sweeps + 1
    _sweep(*matrix, swept, r)
    x, sweeps, _ = _solve(*matrix, False, swept, tolerance, max_sweeps)
    return x, sweeps + 1


def _dense_correction(walk: Walk, r: Floats, transposed: bool) -> Floats:
    """By Gaussian elimination. Where A is singular, no step."""
    a = np.diag(walk.leaks + walk.weights.sum(axis=1))
    np.subtract.at(a, (np.arange(len(a))[:, None], walk.columns), walk.weights)
    try:
        return np.asarray(np.linalg.solve(a.T if transposed else a, r), np.float64)
    except np.linalg.LinAlgError:
        return np.zeros(len(r))


def unit_lanes(
    columns: Items, weights: Singles, rows: Items, tolerance: float, max_sweeps: int
) -> Singles | None:
    """F[:, row] for up to eight rows, solved as one long system, or None if that fails."""
    units, swept = np.zeros((2, len(columns) * LANES), np.float32)
    units[rows * LANES + np.arange(len(rows))] = 1
    sweep_lanes(columns, weights, swept, units)
    x, _, converged = _solve(columns, weights, False, swept, tolerance, max_sweeps)
    lanes: Singles = x.reshape(-1, LANES).T[: len(rows)]
    return lanes if converged else None


@kernel(allocates=False, fastmath=True)
def _sweep(columns: Items, weights: Floats, x: Floats, b: Floats) -> None:
    """x ← G·x + (I − L)⁻¹b."""
    slots = columns.shape[1]
    for u in range(len(x)):
        prefetch_neighbours(x, columns, u + AHEAD)
        # Two sums, so that an addition need not wait for the one before it.
        even, odd = b[u], 0.0
        for slot in range(0, slots - 1, 2):
            even += weights[u, np.uint32(slot)] * x[np.uint32(columns[u, np.uint32(slot)])]
            odd += weights[u, np.uint32(slot + 1)] * x[np.uint32(columns[u, np.uint32(slot + 1)])]
        if slots & 1:
            even += weights[u, slots - 1] * x[np.uint32(columns[u, slots - 1])]
        x[u] = even + odd


@kernel(allocates=False, fastmath=True)
def _sweep_back(columns: Items, weights: Floats, x: Floats, passed: Floats) -> None:
    """The transpose of a sweep: passed ← (I − L)⁻ᵀx, and x ← Gᵀx."""
    for back in range(len(x)):
        u = np.uint32(len(x) - 1 - back)
        mass = passed[u] = x[u]
        x[u] = 0.0
        if mass != 0:
            prefetch_neighbours(x, columns, u - AHEAD)
            for slot in range(columns.shape[1]):
                x[np.uint32(columns[u, slot])] += weights[u, slot] * mass


def _apply(columns: Items, weights: Any, transposed: bool, x: Any, spare: Any) -> None:
    """x ← G·x or Gᵀx, in lanes if the precision is single. It exists only inside kernels."""
    raise NotImplementedError


def _apply_for(columns: Any, weights: Any, transposed: Any, x: Any, spare: Any) -> Any:
    def in_lanes(columns: Any, weights: Any, transposed: Any, x: Any, spare: Any) -> Any:
        sweep_lanes(columns, weights, x, spare)

    def alone(columns: Any, weights: Any, transposed: Any, x: Any, spare: Any) -> Any:
        if transposed:
            _sweep_back(columns, weights, x, spare)
        else:
            _sweep(columns, weights, x, spare)

    return in_lanes if weights.dtype == float32 else alone


cast(Any, overload)(_apply)(_apply_for)


def _solve(
    columns: Items, weights: Any, transposed: bool, r: Any, tolerance: float, max_sweeps: int
) -> tuple[Any, int, bool]:
    """The x that leaves no entry of r above the tolerance, the sweeps it took, and whether it does.

    r is used up.
    """
    x, work = np.zeros_like(r), np.zeros((4, len(r)), r.dtype)
    # A sparse r as the shadow residual would break down at once, so it is scattered and dense.
    shadow, bound = np.resize(_SCATTERED.astype(r.dtype), len(r)), r.dtype.type(tolerance)
    return x, *_bicgstab(columns, weights, transposed, r, x, work, shadow, bound, max_sweeps)


@kernel(allocates=False)
def _bicgstab(
    columns: Items,
    weights: Any,
    transposed: bool,
    r: Any,
    x: Any,
    work: Any,
    shadow: Any,
    tolerance: Any,
    max_sweeps: int,
) -> tuple[int, bool]:
    """Each turn of the loop is half an iteration, which is one sweep.

    The whole loop is compiled, so that a busy thread elsewhere cannot hold up each of its steps.
    """
    p, v, t, spare, number = work[0], work[1], work[2], work[3], r.dtype.type
    rho = alpha = omega = 1.0
    above, along, size = _advance(x, r, p, v, t, shadow, number(0), tolerance)
    start, sweeps = float(size), 0
    while above and sweeps < max_sweeps and size < DIVERGED * start and rho * omega != 0:
        first_half = sweeps % 2 == 0
        if first_half:
            beta, rho = along / rho * alpha / omega, float(along)
            _redirect(p, r, v, number(beta), number(omega))
        given, image = (p, v) if first_half else (r, t)
        _apply(columns, weights, transposed, image, spare)
        sweeps += 1
        top, bottom = _complete(image, given, shadow if first_half else r)
        if top == 0 or bottom == 0:
            break
        if first_half:
            step = alpha = rho / top
        else:
            step = omega = top / bottom
        above, along, size = _advance(x, r, given, image, t, shadow, number(step), tolerance)
    return sweeps, above == 0 and math.isfinite(size)


@kernel(allocates=False, fastmath=True)
def _redirect(p: Any, r: Any, v: Any, beta: Any, omega: Any) -> None:
    """The next direction, in p and also in v, where the sweep works."""
    for u in range(len(p)):
        p[u] = v[u] = r[u] + beta * (p[u] - omega * v[u])


@kernel(allocates=False, fastmath=True)
def _complete(image: Any, given: Any, other: Any) -> tuple[float, float]:
    """Turn G·given into (I − G)·given, and take its products with `other` and itself."""
    top = bottom = image.dtype.type(0)
    for u in range(len(image)):
        value = image[u] = given[u] - image[u]
        top += value * other[u]
        bottom += value * value
    return top, bottom


@kernel(allocates=False, fastmath=True)
def _advance(
    x: Any, r: Any, given: Any, image: Any, copy: Any, shadow: Any, step: Any, tolerance: Any
) -> tuple[float, float, float]:
    """Take a step and copy the new r. Returns its entries above the tolerance, shadow·r and r·r."""
    for u in range(len(x)):
        x[u] += step * given[u]
    for u in range(len(x)):
        r[u] -= step * image[u]
    above = along = size = zero = r.dtype.type(0)
    for u in range(len(x)):
        value = copy[u] = r[u]
        above += tolerance if abs(value) > tolerance else zero
        along += shadow[u] * value
        size += value * value
    return above, along, size
