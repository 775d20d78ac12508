"""Rounds of work on the blocks of a graph, as in Pregel. One round is one Spark stage.

A task reads the messages for its block and sends new ones, which Spark's shuffle delivers. All that
a block remembers is a message to itself. Spark can therefore compute a lost block again, provided
that a task sends the same messages whenever it gets the same ones.
"""

import gc
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple, Self, TypeVar

import polars as pl
from pyspark import RDD, StorageLevel

from offramp.engine.errors import InputError

_Value = TypeVar("_Value")
_REPORT = "report"
_frozen_modules = 0


class BlockMessage(NamedTuple):
    to: int
    topic: str
    value: Any


class Task:
    """One block's turn in a round."""

    def __init__(self, block: int, records: Iterable[Any]) -> None:
        self.block = block
        self._received: dict[str, list[tuple[int, Any]]] = defaultdict(list)
        for _, (topic, sender, value) in records:
            self._received[topic].append((sender, value))

    def by_sender(self, topic: str) -> list[tuple[int, Any]]:
        """The messages on a topic, each with its sender, in the order of the senders."""
        return sorted(self._received[topic], key=lambda message: message[0])

    def received(self, topic: str) -> list[Any]:
        return [value for _, value in self.by_sender(topic)]

    def find(self, kind: type[_Value]) -> _Value | None:
        """The value of this type that the block kept, if there is one."""
        return next(iter(self.received(kind.__name__)), None)

    def get(self, kind: type[_Value]) -> _Value:
        value: _Value
        [value] = self.received(kind.__name__)
        return value

    def keep(self, value: object) -> BlockMessage:
        """A message to the block itself, which a later round finds by its type."""
        return BlockMessage(self.block, type(value).__name__, value)


def report(value: object) -> BlockMessage:
    """A message for `Messages.reports`."""
    return BlockMessage(0, _REPORT, value)


class Messages:
    """What a round sent: an RDD with a partition for each receiving block.

    Nothing runs until its reports are asked for, or those of a later round.
    """

    def __init__(self, rdd: RDD[Any], blocks: int, cached: list[RDD[Any]]) -> None:
        self._rdd, self.blocks = rdd, blocks
        self._cached = cached
        """What Spark holds for this round and those before and after it. They share the list."""

    @classmethod
    def first(
        cls,
        rdd: RDD[Any],
        work: Callable[[int, Iterable[Any]], Iterable[BlockMessage]],
        blocks: int,
    ) -> Self:
        """A round that calls `work` with the number and the records of each partition."""
        return cls(_exchange(rdd, work, blocks), blocks, [])

    def then(
        self,
        work: Callable[[Task], Iterable[BlockMessage]],
        *more: "Messages | None",
        blocks: int | None = None,
    ) -> "Messages":
        """A round on these messages and `more`. It sends to `blocks` blocks, or to as many."""
        blocks = blocks or self.blocks
        sent = _exchange(self._with(more), partial(_as_task, work), blocks)
        return Messages(sent, blocks, self._cached)

    def each(
        self, work: Callable[[Task], Iterable[_Value]], *more: "Messages | None"
    ) -> RDD[_Value]:
        """What `work` gives for each block, as a plain RDD."""
        return self._with(more).mapPartitionsWithIndex(partial(_as_task, work))

    def reports(self, combine: Callable[[list[Any]], Any] = list) -> Any:
        """Run the round and return its reports, after `combine` has had them on an executor.

        Raises the first InputError that a task met.
        """
        [found] = self._rdd.context.runJob(self._rdd, partial(_combined, combine), [0])
        if isinstance(found, InputError):
            raise found
        return found

    def cached(self) -> Self:
        """Hold the messages for many rounds, and checkpoint them if Spark has a folder for that."""
        self._cached.append(self._rdd.persist(StorageLevel.MEMORY_AND_DISK))
        if self._rdd.context.getCheckpointDir():
            self._rdd.checkpoint()
        return self

    def release(self) -> None:
        """Free the cache. The messages can still be read."""
        if self._rdd in self._cached:
            self._cached.remove(self._rdd.unpersist())

    def release_all(self) -> None:
        """Free the cache of all rounds that stem from the same first one."""
        while self._cached:
            self._cached.pop().unpersist()

    def _with(self, more: Iterable["Messages | None"]) -> RDD[Any]:
        # A union of RDDs that have one partitioner joins their partitions pairwise.
        rdd = self._rdd
        for other in filter(None, more):
            rdd = rdd.union(other._rdd)
        assert rdd.getNumPartitions() == self.blocks
        return rdd


def _exchange(
    rdd: RDD[Any], work: Callable[[int, Iterable[Any]], Iterable[BlockMessage]], blocks: int
) -> RDD[Any]:
    return rdd.mapPartitionsWithIndex(partial(_run, work, _hashing())).partitionBy(blocks, _same)


def _same(block: int) -> int:
    return block


def _as_task(
    work: Callable[[Task], Iterable[_Value]], block: int, records: Iterable[Any]
) -> Iterable[_Value]:
    return work(Task(block, records))


def _run(
    work: Callable[[int, Iterable[Any]], Iterable[BlockMessage]],
    hashing: tuple[str, int],
    block: int,
    records: Iterable[Any],
) -> Iterator[tuple[int, Any]]:
    _freeze_modules()
    try:
        if hashing != _hashing():
            raise InputError(
                f"An executor, with Polars {pl.__version__}, may hash ids otherwise than the "
                f"driver, with Polars {hashing[0]}. Install the same packages on every machine."
            )
        for to, topic, value in work(block, records):
            yield int(to), (topic, block, value)
    except InputError as error:  # Spark would try the task again, and bury the message.
        yield 0, (_REPORT, block, error)


@cache
def _hashing() -> tuple[str, int]:
    """If two processes sent one id to different blocks, its label would be lost unnoticed."""
    return pl.__version__, pl.Series(["offramp"]).hash(2).item()


def _combined(combine: Callable[[list[Any]], Any], records: Iterable[Any]) -> list[Any]:
    reports = Task(0, (r for r in records if r[1][0] == _REPORT)).received(_REPORT)
    return [error for error in reports if isinstance(error, InputError)][:1] or [combine(reports)]


def _freeze_modules() -> None:
    """Hide loaded modules from the garbage collector, which PySpark runs after every task.

    With Numba and SciPy loaded, that collection takes longer than a small task.
    """
    global _frozen_modules
    if len(sys.modules) != _frozen_modules:
        gc.collect()
        gc.freeze()
        _frozen_modules = len(sys.modules)
