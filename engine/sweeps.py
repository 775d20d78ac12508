"""BiCGSTAB on the Gauss–Seidel form of A·x = b, where one sweep is both product and preconditioner.

Split M into L, below the diagonal, and U. A sweep applies G = (I − L)⁻¹U at the cost of one
product, and (I − G)·x = (I − L)⁻¹b takes about half the iterations of A·x = b. Rows come after
those they lead to, so a chain of any length is solved by the first sweep.
"""

import numpy as np

from offramp.engine.arrays import Floats, Items
from offramp.engine.compiled import kernel
from offramp.engine.walk import Walk

DIVERGED = 1e8


def correction(
    walk: Walk, r: Floats, tolerance: float, patience: int, *, transposed: bool
) -> tuple[Floats, int]:
    """An x with A·x ≈ r, or Aᵀx ≈ r, and how many sweeps it took. The caller judges it."""
    matrix, x, work = (walk.columns, walk.weights), np.zeros(len(r)), np.zeros((6, len(r)))
    if transposed:
        sweeps = _bicgstab(*matrix, True, r.copy(), x, work, tolerance, patience)
        _sweep_back(*matrix, x, work[0])
        return work[0].copy(), sweeps + 1
    swept = np.zeros(len(r))
    _sweep(*matrix, swept, r)
    return x, 1 + _bicgstab(*matrix, False, swept, x, work, tolerance, patience)


@kernel(fastmath=True)
def _sweep(columns: Items, weights: Floats, x: Floats, b: Floats) -> None:
    """x ← G·x + (I − L)⁻¹b."""
    slots = columns.shape[1]
    for u in range(len(x)):
        # Two sums, so that an addition need not wait for the one before it.
        even, odd = b[u], 0.0
        for slot in range(0, slots - 1, 2):
            even += weights[u, np.uint32(slot)] * x[np.uint32(columns[u, np.uint32(slot)])]
            odd += weights[u, np.uint32(slot + 1)] * x[np.uint32(columns[u, np.uint32(slot + 1)])]
        if slots & 1:
            even += weights[u, slots - 1] * x[np.uint32(columns[u, slots - 1])]
        x[u] = even + odd


@kernel(fastmath=True)
def _sweep_back(columns: Items, weights: Floats, x: Floats, passed: Floats) -> None:
    """The transpose of a sweep: passed ← (I − L)⁻ᵀx, and x ← Gᵀx."""
    for back in range(len(x)):
        u = np.uint32(len(x) - 1 - back)
        mass = passed[u] = x[u]
        x[u] = 0.0
        if mass != 0:
            for slot in range(columns.shape[1]):
                x[np.uint32(columns[u, slot])] += weights[u, slot] * mass


@kernel(fastmath=True)
def _bicgstab(
    columns: Items,
    weights: Floats,
    transposed: bool,
    r: Floats,
    x: Floats,
    work: Floats,
    tolerance: float,
    patience: int,
) -> int:
    """Add to x until no entry of r is above the tolerance. `work` comes as zeros.

    Each turn of the loop is half an iteration, which is one sweep.
    """
    n = len(r)
    p, v, t, shadow, zeros, unused = work[0], work[1], work[2], work[3], work[4], work[5]
    rho = alpha = omega = 1.0
    start = 0.0
    for u in range(n):
        # A sparse r as the shadow would break down at once, so the shadow is scattered and dense.
        shadow[u] = 0.5 + (u * 2654435761 & 1023) / 1024
        start += r[u] * r[u]
    for sweeps in range(patience):
        above, along, size = 0, 0.0, 0.0
        for u in range(n):
            above += abs(r[u]) > tolerance
            along += shadow[u] * r[u]
            size += r[u] * r[u]
        first_half = sweeps % 2 == 0
        if above == 0 or size > DIVERGED**2 * start or (first_half and rho * omega == 0):
            return sweeps
        if first_half:
            beta, rho = along / rho * alpha / omega, along
            for u in range(n):
                p[u] = r[u] + beta * (p[u] - omega * v[u])
        given, image = (p, v) if first_half else (r, t)
        for u in range(n):
            image[u] = given[u]
        if transposed:
            _sweep_back(columns, weights, image, unused)
        else:
            _sweep(columns, weights, image, zeros)
        other, top, bottom = shadow if first_half else r, 0.0, 0.0
        for u in range(n):
            image[u] = given[u] - image[u]
            top += image[u] * other[u]
            bottom += image[u] * image[u]
        if top == 0 or bottom == 0:
            return sweeps + 1
        if first_half:
            step = alpha = rho / top
        else:
            step = omega = top / bottom
        for u in range(n):
            x[u] += step * given[u]
        for u in range(n):
            r[u] -= step * image[u]
    return patience
