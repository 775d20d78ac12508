"""The newest version that each item's list and label have had."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from offramp.connector.store.contract import NO_VERSION, Stored

Kind = Literal["list", "label"]
"""A delete counts as a list."""


class Versions:
    def __init__(self, stored: Stored) -> None:
        self._stored = stored

    def get(self, item: int, kind: Kind) -> int | None:
        versions = self._array(kind)
        version = int(versions[item]) if item < len(versions) else NO_VERSION
        return None if version == NO_VERSION else version

    def set(self, item: int, kind: Kind, version: int) -> None:
        self._stored.grow()
        self._array(kind)[item] = version

    def reset(self, kind: Kind, items: Iterable[int] | None) -> list[int]:
        """Forget the versions of these items, or of all. Returns those that had one."""
        versions = self._array(kind)
        every = np.flatnonzero(versions != NO_VERSION).tolist() if items is None else items
        had = [item for item in every if self.get(item, kind) is not None]
        versions[had] = NO_VERSION
        return had

    def _array(self, kind: Kind) -> NDArray[np.int64]:
        return self._stored.list_versions if kind == "list" else self._stored.label_versions
