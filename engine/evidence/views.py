"""A part of a log of views, and the runs of harmful items in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from offramp.engine.arrays import Floats, Items, Mask, Offsets

HOLDOUT, TREATED, BOTH_ARMS = 0, 1, 2
LONG_RUN = 5
"""A run is long from this many harmful items on."""


@dataclass(frozen=True, kw_only=True)
class Views:
    """All views of some viewers. A viewer's visits lie together, each in the order of viewing.

    Visits and viewers are numbered from 0 within the part.
    """

    items: Items
    visits: Items
    """The visit of each view."""
    viewers: Items
    """The viewer of each view."""
    sources: Items
    """The item that each view came from, or NO_ITEM."""
    keys: NDArray[np.uint64]
    """A hash of each viewer's id."""
    arms: NDArray[np.int8] | None = None
    """For each viewer HOLDOUT, TREATED or BOTH_ARMS."""
    metrics: tuple[Floats, ...] = ()
    """The log's own numbers for each view, such as watch time."""

    @cached_property
    def opens_visit(self) -> Mask:
        """Which views are the first of their visit."""
        return np.asarray(np.diff(self.visits, prepend=-1) != 0)

    def by_viewer(self, values: NDArray[np.generic]) -> Floats:
        """Add up a value of each view."""
        weights = values.astype(np.float64, copy=False)
        return np.bincount(self.viewers, weights, len(self.keys)).astype(np.float64)

    def count_by_viewer(self, places: Offsets) -> Floats:
        """Count the views at these places."""
        return np.bincount(self.viewers[places], minlength=len(self.keys)).astype(np.float64)


class Runs(NamedTuple):
    """Stretches of harmful views. One ends with its visit, or after `escape` neutral items.

    >>> harmful = np.array([1, 1, 0, 1, 1], bool)
    >>> Runs.of(harmful, np.array([0, 0, 0, 0, 1]), escape=2).lengths.tolist()
    [3, 1]
    """

    places: Offsets
    """Of all harmful views."""
    starts: Offsets
    """The place of each run's first view."""
    lengths: Offsets
    """The harmful views in each run."""

    @classmethod
    def of(cls, harmful: Mask, visits: Items, escape: int) -> "Runs":
        places = np.flatnonzero(harmful)
        new = np.ones(len(places), bool)
        new[1:] = (np.diff(places) > escape) | (np.diff(visits[places]) != 0)
        first = np.flatnonzero(new)
        return cls(places, places[first], np.diff(first, append=len(places)))

    def remaining(self) -> Offsets:
        """For each harmful view, those from it to the end of its run. The model's z is its mean."""
        return np.repeat(np.cumsum(self.lengths), self.lengths) - np.arange(len(self.places))


def exits_and_returns(harmful: Mask, visits: Items) -> tuple[Offsets, Offsets]:
    """Where a viewer left a harmful item for a neutral one and clicked again, and of those places
    the ones where that click was harmful."""
    exits = np.flatnonzero(harmful[:-2] & ~harmful[1:-1] & (visits[:-2] == visits[2:]))
    return exits, exits[harmful[exits + 2]]
