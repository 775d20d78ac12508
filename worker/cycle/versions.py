"""The newest version that each item's list and label have had."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from offramp.connector.store.contract import NO_VERSION, Stored
from offramp.engine.arrays import grown

Kind = Literal["list", "label"]
"""A delete counts as a list."""


class Versions:
    def __init__(self, stored: Stored) -> None:
        self.by_kind = {"list": stored.list_versions, "label": stored.label_versions}

    def get(self, item: int, kind: Kind) -> int | None:
        versions = self.by_kind[kind]
        version = int(versions[item]) if item < len(versions) else NO_VERSION
        return None if version == NO_VERSION else version

    def set(self, item: int, kind: Kind, version: int) -> None:
        self.by_kind[kind] = grown(self.by_kind[kind], item + 1, NO_VERSION)
        self.by_kind[kind][item] = version

    def reset(self, kind: Kind, items: Iterable[int] | None) -> list[int]:
        """Forget the versions of these items, or of all. Returns those that had one."""
        versions = self.by_kind[kind]
        every = np.flatnonzero(versions != NO_VERSION).tolist() if items is None else items
        had = [item for item in every if self.get(item, kind) is not None]
        versions[had] = NO_VERSION
        return had
