"""Keeping a re-ranker's penalties current, from a thread that no request waits for."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from pathlib import Path

from offramp.connector.export import penalties as penalties_file
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.serving.reranker import PenaltyRanker

log = logging.getLogger(__name__)

PAUSE_SECONDS = 1.0
"""Between two looks at a file, and after a failure."""


class Feed(ABC):
    """Whatever goes wrong with the source, the re-ranker goes on with what it has."""

    def __init__(self, ranker: PenaltyRanker) -> None:
        self.ranker = ranker
        self.loaded = threading.Event()
        """Set once the re-ranker has had all that the source held."""
        self.problem: str | None = None
        """What keeps the penalties from being current, with its remedy."""
        self.written_at: float | None = None
        """When the newest of the penalties in use was written."""
        self._current_at = time.monotonic()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="penalties", daemon=True)

    @property
    def stale_seconds(self) -> float:
        """How long ago the penalties in use were last known to be the source's newest."""
        return time.monotonic() - self._current_at

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(timeout=2 * PAUSE_SECONDS)

    @abstractmethod
    def _step(self) -> None:
        """Take what is new, and wait a moment if nothing is."""

    def _release(self) -> None:  # noqa: B027
        """Close what a failure may have broken."""

    def _is_current(self) -> None:
        if self.problem:
            log.info("The penalties are current again.")
        self._current_at, self.problem = time.monotonic(), None
        self.loaded.set()

    def _complain(self, problem: str) -> None:
        if problem != self.problem:
            then = "Going on with the penalties at hand."
            log.warning("%s %s", problem, then if self.loaded.is_set() else "Lists stay unchanged.")
        self.problem = problem

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                self._step()
            except Exception as error:  # If this thread ended, the penalties would freeze.
                known = isinstance(error, OfframpError)
                self._complain(str(error) if known else f"Reading penalties failed: {error!r}.")
                self._release()
                self._stop.wait(PAUSE_SECONDS)
        self._release()


class FileFeed(Feed):
    """Reads the file at once, and again whenever it is replaced."""

    def __init__(self, ranker: PenaltyRanker, path: Path) -> None:
        super().__init__(ranker)
        self._path = path
        self._tried: tuple[int, ...] | None = None
        self._refusal: InputError | None = None
        self.refresh()

    def refresh(self) -> None:
        """Load the file if it has changed. Raises for as long as it cannot be used."""
        try:
            found = self._path.stat()
        except OSError as error:
            raise penalties_file.unreadable(self._path, error) from None
        version = found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
        if version != self._tried:
            self._tried, self._refusal = version, None
            try:
                self.ranker.replace(*penalties_file.read(self._path))
                self.written_at = found.st_mtime
                log.info("Loaded the penalties of %d items from %s.", len(self.ranker), self._path)
            except InputError as error:
                self._refusal = error
        if self._refusal:
            raise self._refusal.with_traceback(None)
        self._is_current()

    def _step(self) -> None:
        self.refresh()
        self._stop.wait(PAUSE_SECONDS)
