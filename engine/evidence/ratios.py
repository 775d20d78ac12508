"""Ratios of sums over viewers, such as harm per visit, with their variance by the delta method.

One viewer's visits resemble each other, so the viewer is the independent unit, and not the visit.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import Floats, Mask


class Ratio(NamedTuple):
    value: float
    variance: float
    """Of the value as an estimate."""
    viewers: int
    contributors: int
    """The viewers whose numerator is not zero."""


class ViewerSums:
    """The sums, and the sums of products, of some named numbers of each viewer.

    >>> sums = ViewerSums()
    >>> sums.add({"harm": np.array([0.0, 3.0]), "visits": np.array([1.0, 2.0])})
    >>> sums.ratio("harm", "visits").value
    1.0
    """

    def __init__(self) -> None:
        self.viewers = 0
        self._names: list[str] = []
        self._totals, self._products, self._nonzero = np.zeros(0), np.zeros((0, 0)), np.zeros(0)

    def add(self, columns: Mapping[str, Floats], chosen: Mask | None = None) -> None:
        """Take in the chosen viewers. Every call must name the same columns."""
        table = np.column_stack(list(columns.values()))
        table = table if chosen is None else table[chosen]
        if not self._names:
            self._names, width = list(columns), len(columns)
            self._totals, self._nonzero = np.zeros(width), np.zeros(width)
            self._products = np.zeros((width, width))
        self.viewers += len(table)
        self._totals += table.sum(axis=0)
        self._products += table.T @ table
        self._nonzero += np.count_nonzero(table, axis=0)

    def total(self, name: str) -> float:
        return float(self._totals[self._names.index(name)]) if self._names else 0.0

    def squares(self, name: str) -> float:
        at = self._names.index(name)
        return float(self._products[at, at])

    def ratio(self, numerator: str, denominator: str) -> Ratio | None:
        """r = Σy / Σx, whose variance is n / (n − 1) · Σ(y − r·x)² / (Σx)². None if Σx is 0."""
        if not (below := self.total(denominator)):
            return None
        y, x, n = self._names.index(numerator), self._names.index(denominator), self.viewers
        r, products = float(self._totals[y] / below), self._products
        residuals = max(float(products[y, y] - 2 * r * products[x, y] + r * r * products[x, x]), 0)
        return Ratio(r, residuals * n / max(n - 1, 1) / below**2, n, int(self._nonzero[y]))
