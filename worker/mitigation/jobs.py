"""Work on a copy of the graph, which the loop starts and later collects."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.linalg.compiled import compile_seconds

REST = 4.0
"""After a job, the next of its kind waits this many times as long as it took."""

_Result = TypeVar("_Result")


class Job(Generic[_Result]):
    """Without `in_background`, as in a replay, the work is done before this is returned."""

    def __init__(
        self,
        catalogue: Catalogue,
        work: Callable[[Catalogue], _Result],
        now: float,
        *,
        in_background: bool,
    ) -> None:
        began = _clock()
        self.at, self.seconds, self.in_background = now, 0.0, in_background
        self.since = catalogue.watch()
        """What has changed in the live catalogue since the copy was made."""
        self._future = Future[_Result]()

        def run(copy: Catalogue) -> None:
            try:
                found = work(copy)
                self.seconds = max(_clock() - began, 0.0)
                self._future.set_result(found)
            except Exception as error:  # The loop raises it.
                self._future.set_exception(error)

        if in_background:
            # An executor's thread would hold up the exit of the process.
            threading.Thread(target=run, args=[catalogue.copy()], name="job", daemon=True).start()
        else:
            run(catalogue.copy())

    @property
    def done(self) -> bool:
        return self._future.done()

    def result(self) -> _Result:
        """Wait for the result."""
        return self._future.result()


def _clock() -> float:
    """The first solve also compiles, which says nothing of the next one's cost."""
    return time.perf_counter() - compile_seconds()
