"""How many items are harmful, and how many of their lists can be rewired."""

import numpy as np

from offramp.connector.store.records import Share
from offramp.engine.arrays import Items
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.options import RewiringOptions

SAMPLE = 1000
"""The most harmful lists that are examined for spares."""
_FEWEST_LISTS = 10


class Coverage:
    """Keeps those counts current. It does next to no work when only neutral lists change."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue, self._journal = catalogue, catalogue.watch()
        self._harmful = catalogue.harmful()
        self._sample: Items = np.zeros(0, np.int32)
        self._spares = Share(0, 0)
        self._examine_lists(resample=True)

    def harmful(self) -> Share:
        """The harmful items among those that are not deleted."""
        return Share(self._catalogue.harmful(), self._catalogue.living())

    def with_spares(self) -> Share:
        """Of sampled upstream lists with an entry to rewire, those with a spare that keeps τ."""
        self._refresh()
        return self._spares

    def any_harmful_list(self) -> bool:
        self._refresh()
        return bool(len(self._sample))

    def targets_are_unknown(self) -> bool:
        """Whether the sampled harmful lists are many, and name no item with a label or a list."""
        self._refresh()
        catalogue, rankings = self._catalogue, self._catalogue.rankings
        if len(self._sample) < _FEWEST_LISTS or not catalogue.unlabelled():
            return False
        for sources in self._sample[:_FEWEST_LISTS], self._sample:  # The first few usually tell.
            targets = rankings.targets[rankings.entries_of(sources)]
            if rankings.length[targets].any() or not np.isnan(catalogue.labels[targets]).all():
                return False
        return True

    def _refresh(self) -> None:
        catalogue, changes = self._catalogue, self._journal.take()
        before, self._harmful = self._harmful, catalogue.harmful()
        relabelled = before != self._harmful or catalogue.harm[list(changes.labels)].any()
        listed = np.fromiter(changes.lists, np.int32)
        listed = listed[catalogue.harm[listed] > 0]
        if relabelled or (len(listed) and len(self._sample) < SAMPLE):
            self._examine_lists(resample=True)
        elif len(listed) and np.isin(listed, self._sample).any():
            self._examine_lists(resample=not self._catalogue.rankings.length[self._sample].all())

    def _examine_lists(self, *, resample: bool) -> None:
        catalogue = self._catalogue
        if resample:
            harmful = np.flatnonzero(catalogue.harm).astype(np.int32)
            sources = harmful[catalogue.rankings.length[harmful] > 0]
            places = np.linspace(0, len(sources), min(len(sources), SAMPLE), endpoint=False)
            self._sample = sources[places.astype(int)]
        options = RewiringOptions.of(catalogue, self._sample, made={})
        usable = options.allowed(catalogue.model.tau).any(axis=1)
        self._spares = Share(int(usable.sum()), int(options.free.any(axis=1).sum()))
