"""A stand-in for Spark that runs every task in this process.

A round on real Spark takes a tenth of a second for each block, which allows few cases. Here the
same tasks get the same pickled messages, in a random order, so that many graphs can be compared
with the local engine. `test_cluster.py` covers what this replaces.
"""

import pickle
import random
from types import SimpleNamespace

import polars as pl

from offramp.api import spark
from offramp.connector.spark import exports
from offramp.connector.spark.frames import ROW_ORDER


class Rdd:
    context = SimpleNamespace(
        getCheckpointDir=lambda: None,
        runJob=lambda rdd, work, parts: [found for at in parts for found in work(rdd.read(at))],
    )

    def __init__(self, count, read):
        self.count, self.read = count, read

    def getNumPartitions(self):
        return self.count

    def mapPartitionsWithIndex(self, work):
        work = pickle.dumps(work)
        return Rdd(self.count, lambda at: pickle.loads(work)(at, self.read(at)))

    def union(self, other):
        assert other.count == self.count
        return Rdd(self.count, lambda at: [*self.read(at), *other.read(at)])

    def partitionBy(self, count, place):
        parts = [[] for _ in range(count)]
        for at in range(self.count):
            for record in self.read(at):
                parts[place(record[0])].append(record)
        for part in parts:
            random.shuffle(part)
        stored = [pickle.dumps(part) for part in parts]
        return Rdd(count, lambda at: pickle.loads(stored[at]))

    def persist(self, _):
        return self

    def unpersist(self):
        return self


class Table:
    """As `SparkTable`, on a Polars frame."""

    def __init__(self, frame):
        self.frame, self.columns = frame, frame.columns

    def count(self):
        return len(self.frame)

    def head(self, most):
        return self.frame.head(most)

    def sample(self, key, share):
        return Table(self.frame.filter(pl.col(key).hash(7) / 2.0**64 < share))

    def only(self, names):
        others = [name for name in self.columns if name not in names]
        return Table(self.frame.with_columns(pl.lit(None, pl.String).alias(c) for c in others))

    def parts(self, key, count):
        numbered = self.frame.with_row_index(ROW_ORDER)
        parts = [numbered.filter(pl.col(key).hash(8) % count == at) for at in range(count)]
        encoded = [[part.write_ipc_stream(None).getvalue()] if len(part) else [] for part in parts]
        return Rdd(count, encoded.__getitem__)


def _collected(frames, _schema=None):
    return pl.concat(frame for at in range(frames.count) for frame in frames.read(at))


def _joined(items, harmful):
    scores = _collected(items).join(_collected(harmful), "id", "left")
    return scores.select("id", pl.col("segregation").fill_null(0.0), "exposure")


def install(monkeypatch):
    """Make `offramp.api.spark` take and return Polars frames."""
    monkeypatch.setattr(spark, "as_tables", lambda items, edges, _: (Table(items), Table(edges)))
    monkeypatch.setattr(exports, "to_spark", _collected)
    monkeypatch.setattr(exports, "_joined", _joined)
