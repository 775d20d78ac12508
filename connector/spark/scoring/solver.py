"""Solves (I − M)·x = b over all blocks, by restarted GMRES with block Jacobi as preconditioner.

With B = I − inner, which the engine's solver inverts within each block, the system is
(I − K)·x = B⁻¹b with K = B⁻¹·outer. One step of Arnoldi's process on K is one round. The vectors
stay in the blocks, and the driver sees only their inner products.

As in the engine, only the residual is trusted. It is computed afresh from the x that is returned.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.engine.arrays import Floats
from offramp.engine.linalg.solver import Solver

LONG_CYCLE = 60
SHORT_CYCLE = 12
"""Every round carries all vectors of its cycle, so a system that is easy restarts early."""
MOST_STEPS = 600
_DEEPEST_REDUCTION = 1e-12


@dataclass
class System:
    """A block's part of b, and of a guess at x."""

    b: Floats
    guess: Floats | None = None


@dataclass
class Solution:
    x: Floats
    """By state. Unless the system is transposed, the states of the ghosts follow."""


class Solved(NamedTuple):
    solution: Messages
    residual: float
    """Its largest entry, or for a transposed system the sum of its entries' sizes."""


@dataclass
class _Basis:
    x: Floats
    latest: Floats
    """K times the last vector. Its part of `outer` is on its way."""
    vectors: list[Floats] = field(default_factory=list)
    """Each has two rows: v, and outer·v. So a combination of them needs no exchange."""


def solve(
    chains: Messages,
    system: Messages,
    tolerance: float,
    *,
    transposed: bool = False,
    cycle: int = LONG_CYCLE,
) -> Solved:
    """x with a residual within the tolerance; failing that, the last x found."""
    estimate = chains.then(partial(_begin, transposed=transposed), system)
    steps, previous = 0, math.inf
    while True:
        basis = chains.then(partial(_check, transposed=transposed), system, estimate)
        reports = np.array(basis.reports())
        residual = float(reports[:, 0].sum() if transposed else reports[:, 0].max())
        norm = math.sqrt(reports[:, 1].sum())
        if residual <= tolerance or not 0 < norm < 0.99 * previous or steps >= MOST_STEPS:
            solution = chains.then(partial(_conclude, transposed=transposed), estimate)
            return Solved(solution, residual)
        reduction = max(tolerance / residual / 4, _DEEPEST_REDUCTION)
        basis, weights = _cycle(chains, basis, norm, reduction, cycle, transposed)
        estimate = chains.then(partial(_combine, weights=weights, transposed=transposed), basis)
        steps, previous = steps + len(weights), norm


def _cycle(
    chains: Messages, basis: Messages, norm: float, reduction: float, most: int, transposed: bool
) -> tuple[Messages, Floats]:
    """Build a basis, and return it with the combination that leaves the least residual.

    A block cannot wait for the norm of a new vector, so that comes from the inner products too.
    What this loses in orthogonality shows in the next round's Gram matrix, and is made up for.
    """
    gram, hessenberg = np.zeros((most, most)), np.zeros((most + 1, most))
    shares, length, left = np.empty(0), norm, 1.0
    for size in range(1, most + 1):
        accuracy = min(max(reduction / left / 100, 1e-13), 1e-5)
        work = partial(
            _step, shares=shares, length=length, accuracy=accuracy, transposed=transposed
        )
        basis = chains.then(work, basis)
        products = np.sum(basis.reports(), axis=0)
        gram[size - 1, :size] = gram[:size, size - 1] = products[:size]
        along, square = products[size:-1], products[-1]
        shares = np.linalg.lstsq(gram[:size, :size], along)[0]
        length = math.sqrt(max(square - shares @ along, 1e-14 * square))
        hessenberg[: size + 1, size - 1] = [*shares, length]
        images, goal = np.eye(size + 1, size) - hessenberg[: size + 1, :size], np.eye(size + 1)[0]
        weights = np.linalg.lstsq(images, goal)[0]
        left = float(np.linalg.norm(goal - images @ weights))
        if left <= reduction or not length:
            break
    return basis, norm * weights


def _within_block(chain: Chain, b: Floats, accuracy: float, transposed: bool) -> Floats:
    """B⁻¹b or B⁻ᵀb."""
    if not (scale := np.abs(b).max(initial=0.0)):
        return b
    return np.asarray(scale * Solver(chain.inner).solve(b / scale, accuracy, transposed=transposed))


def _begin(task: Task, transposed: bool) -> Iterator[BlockMessage]:
    """With no guess, start from B⁻¹b. That is already x in the parts that one block holds whole."""
    chain, system = task.get(Chain), task.get(System)
    x = _within_block(chain, system.b, 1e-9, transposed) if system.guess is None else system.guess
    yield task.keep(Solution(x))
    yield from chain.send(x, transposed=transposed)


def _check(task: Task, transposed: bool) -> Iterator[BlockMessage]:
    chain, x = task.get(Chain), task.get(Solution).x
    b = task.get(System).b + chain.inflow(task, transposed=transposed)
    residual = chain.inner.residual(x, b, transposed=transposed)
    first = _within_block(chain, residual, 1e-11, transposed)
    yield task.keep(_Basis(x, first))
    yield from chain.send(first, transposed=transposed)
    size = np.abs(residual).sum() if transposed else np.abs(residual).max(initial=0.0)
    yield report((size, _dot(first, first)))


def _step(
    task: Task, shares: Floats, length: float, accuracy: float, transposed: bool
) -> Iterator[BlockMessage]:
    chain, basis = task.get(Chain), task.get(_Basis)
    new = np.array([basis.latest, chain.inflow(task, transposed=transposed)])
    for share, vector in zip(shares, basis.vectors, strict=True):
        new -= share * vector
    new /= length
    basis.vectors.append(new)
    basis.latest = latest = _within_block(chain, new[1], accuracy, transposed)
    yield task.keep(basis)
    yield from chain.send(latest, transposed=transposed)
    products = [_dot(vector[0], other) for other in (new[0], latest) for vector in basis.vectors]
    yield report([*products, _dot(latest, latest)])


def _combine(task: Task, weights: Floats, transposed: bool) -> Iterator[BlockMessage]:
    basis = task.get(_Basis)
    x = basis.x + sum(w * vector[0] for w, vector in zip(weights, basis.vectors, strict=True))
    yield task.keep(Solution(x))
    yield from task.get(Chain).send(x, transposed=transposed)


def _conclude(task: Task, transposed: bool) -> Iterator[BlockMessage]:
    chain, x = task.get(Chain), task.get(Solution).x
    if not transposed:
        x = np.append(x, np.zeros(chain.size - len(chain)))
        chain.halo.fill_ghosts(x, task)
    yield task.keep(Solution(x))


def _dot(a: Floats, b: Floats) -> float:
    """Without BLAS, whose threads would compete with the other tasks."""
    return float(np.einsum("i,i", a, b))
