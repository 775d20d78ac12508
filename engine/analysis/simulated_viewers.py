"""Simulated viewers, who click through lists one item at a time.

This checks the engine's figures, so it imports nothing from the engine and solves no equation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray


class Estimate(NamedTuple):
    """A mean over viewers, with its standard error."""

    mean: float
    error: float
    viewers: int

    def agrees(self, stated: float) -> bool:
        """Whether a stated value is within four standard errors."""
        return abs(stated - self.mean) <= 4 * self.error + 1e-6 * stated


@dataclass(frozen=True)
class Site:
    """What viewers are shown. Items are numbers, and a list is its targets and their chances."""

    lists: Sequence[tuple[Sequence[int], Sequence[float]]]
    harm: Sequence[float]

    def harm_in_a_visit(
        self, starts: Sequence[float], length: float, viewers: int, seed: int = 0
    ) -> Estimate:
        """Visits start in proportion to `starts`, and end after an item with chance 1 / length."""
        return self._watch(starts, 1 / length, 0, viewers, seed)

    def harm_before_escape(
        self, starts: Sequence[float], escape: int, stop: float, viewers: int, seed: int = 0
    ) -> Estimate:
        """The harmful items seen before `escape` neutral ones in a row. No start may be trapped."""
        return self._watch(starts, stop, escape, viewers, seed)

    def _watch(
        self, starts: Sequence[float], stop: float, escape: int, viewers: int, seed: int
    ) -> Estimate:
        rng, weights = np.random.default_rng(seed), np.asarray(starts, float)
        ends = np.cumsum([0, *(len(targets) for targets, _ in self.lists)])
        targets = np.array([v for targets, _ in self.lists for v in targets], np.int64)
        chances = np.array([p for _, chances in self.lists for p in chances], float)
        first = rng.choice(len(weights), viewers, p=weights / weights.sum())
        seen = _walk(first, ends, targets, chances, np.asarray(self.harm, float), stop, escape, rng)
        return Estimate(float(seen.mean()), float(seen.std()) / math.sqrt(viewers), viewers)


def _each_viewer(
    first: NDArray[Any],
    ends: NDArray[Any],
    targets: NDArray[Any],
    chances: NDArray[Any],
    harm: NDArray[Any],
    stop: float,
    escape: int,
    rng: np.random.Generator,
) -> NDArray[Any]:
    """How many harmful items each viewer sees. With an `escape` of 0, neutral ones end no walk."""
    seen = np.zeros(len(first))
    for viewer in range(len(first)):
        item, run = first[viewer], 0
        harmful = escape > 0 or rng.random() < harm[item]
        while True:
            seen[viewer] += harmful
            run = 0 if harmful else run + 1
            if 0 < escape <= run or ends[item] == ends[item + 1] or rng.random() < stop:
                break
            luck, at = rng.random(), ends[item]
            while at + 1 < ends[item + 1] and luck >= chances[at]:
                luck, at = luck - chances[at], at + 1
            item = targets[at]
            harmful = harm[item] == 1 or (harm[item] > 0 and rng.random() < harm[item])
    return seen


_walk: Any = numba.njit(nogil=True)(_each_viewer)
