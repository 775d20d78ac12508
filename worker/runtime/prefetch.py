"""Fetching and decoding the next batch while Neo4j commits the last one."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from offramp.connector.ingest.events.batch import Batch
from offramp.connector.ingest.events.decoder import Decoder
from offramp.connector.kafka.source import Source
from offramp.engine.errors import OfframpError
from offramp.worker.pipeline.intake import decode_all

_POLL_SECONDS = 0.5


class Prefetcher:
    """Reads one batch ahead, and only while the worker is behind, so it delays no event."""

    def __init__(self, source: Source, decoder: Decoder) -> None:
        self._source, self._decoder = source, decoder
        self._pool = ThreadPoolExecutor(1, "prefetch")
        self._next: Future[Batch] | None = None
        self._behind = False

    def take(self, seconds: float) -> Batch:
        ahead, self._next = self._next, None
        batch = ahead.result() if ahead else self._source.take(seconds)
        self._behind = bool(batch.records and batch.lag)
        return batch

    def begin(self) -> None:
        """Call it when the loop starts to wait, as the two would otherwise share one core."""
        if self._behind and not self._next:
            self._next = self._pool.submit(self._fetch)

    def close(self) -> None:
        self._behind = False
        self._pool.shutdown()
        self._source.close()

    def _fetch(self) -> Batch:
        batch = self._source.take(_POLL_SECONDS)
        with suppress(OfframpError):  # The loop asks the schema registry again, and waits for it.
            self._decoder.fetch_schemas(batch.records)
            return replace(batch, decoded=decode_all(self._decoder, batch.records))
        return batch
