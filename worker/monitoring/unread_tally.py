"""Adding what a process's decoder has left unread to the stored counts."""

from collections import Counter

from offramp.connector.ingest.events.unread_fields import UnreadFields
from offramp.connector.store.state import Inputs

_MOST_FIELDS, _MOST_DOUBTS = 100, 5


class UnreadTally:
    """A doubt outlasts a restart, since the lists that were misread do."""

    def __init__(self, unread: UnreadFields, inputs: Inputs) -> None:
        self._unread, self._inputs = unread, inputs
        self._fields, self._passed_over = Counter(inputs.unread_fields), inputs.passed_over
        self._raised: set[str] = set()

    def update(self) -> None:
        unread, inputs = self._unread, self._inputs
        counts = self._fields + Counter(dict(unread.counts))  # Another thread writes these.
        inputs.unread_fields = dict(counts.most_common(_MOST_FIELDS))
        inputs.passed_over = self._passed_over + unread.chosen[False]
        present = unread.doubts()
        standing = [t for t in inputs.misread if t in present or t not in self._raised]
        new = [text for text in present if text not in self._raised and text not in standing]
        inputs.misread, self._raised = (standing + new)[:_MOST_DOUBTS], set(present)
