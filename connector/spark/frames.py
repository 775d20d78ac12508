"""From Spark's DataFrames to Polars frames inside tasks, and back."""

import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import polars as pl
from py4j.protocol import Py4JJavaError
from pyspark import RDD
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as sql

from offramp.connector.ingest.files.options import ReadOptions
from offramp.engine.errors import InputError

ROW_ORDER = "offramp row"
_SUFFIX = re.compile(r"\.(parquet|orc|csv|tsv|json|jsonl|ndjson)(\.\w+)?$", re.IGNORECASE)
_ROWS_A_BATCH = 100_000
_TABLE_FORMATS = {
    "a Delta": "_delta_log/*.json",
    "an Iceberg": "metadata/*.metadata.json",
    "a Hudi": ".hoodie/*.properties",
}


def as_tables(
    items: object, edges: object, options: ReadOptions
) -> "tuple[SparkTable, SparkTable]":
    """Load those of the two tables that are paths."""
    for table in items, edges:
        if not isinstance(table, DataFrame | str | os.PathLike):
            raise InputError(
                f"Cannot read a {type(table).__name__} on Spark. Give a Spark DataFrame or a "
                "path, or use offramp.api for data in memory."
            )
        if isinstance(table, DataFrame) and table.isStreaming:
            raise InputError("Cannot read a streaming DataFrame. Give a snapshot of it.")
    sessions = [table.sparkSession for table in (items, edges) if isinstance(table, DataFrame)]
    spark = sessions[0] if sessions else SparkSession.getActiveSession()
    if spark is None:
        raise InputError("No SparkSession is active. Start one first, so that it reads the paths.")
    if not isinstance(spark, SparkSession):
        raise InputError("Spark Connect is not covered, as it has no RDDs. Use a classic session.")
    first, second = (
        table if isinstance(table, DataFrame) else _load(spark, str(table), options)
        for table in (items, edges)
    )
    return SparkTable(first), SparkTable(second)


def _load(spark: SparkSession, path: str, options: ReadOptions) -> DataFrame:
    """The table in a file or a folder. Text stays text, so that an id keeps its leading zeros."""
    remedy = "Load it with spark.read, and give the DataFrame."
    try:
        files = spark.read.text(path).inputFiles()
        if not files:
            raise InputError(f"{path} holds no table. {remedy}")
        for name, sign in _TABLE_FORMATS.items():
            if _has_files(spark, f"{path}/{sign}"):
                raise InputError(f"{path} is {name} table, whose files hold old rows too. {remedy}")
        kinds = {(found[1].lower() if (found := _SUFFIX.search(f)) else None) for f in files}
        if len(kinds) > 1 or (kind := kinds.pop()) is None:
            raise InputError(f"{path} is not all Parquet, ORC, CSV, TSV or JSON Lines. {remedy}")
        if kind in ("parquet", "orc"):
            return spark.read.format(kind).option("mergeSchema", True).load(path)
        reader = spark.read.options(mode="FAILFAST", encoding=options.encoding or "UTF-8")
        if kind not in ("csv", "tsv"):
            return reader.json(path)
        return reader.csv(
            path,
            sep="," if kind == "csv" else "\t",
            header=True,
            escape='"',
            multiLine=True,
            enforceSchema=False,
            ignoreLeadingWhiteSpace=True,
            ignoreTrailingWhiteSpace=True,
        )
    except PySparkException as error:
        raise InputError(f"Spark cannot read {path}: {str(error).splitlines()[0]}") from None


@contextmanager
def reading_files(table: "SparkTable") -> Iterator[None]:
    """Spark parses a file only when it needs the rows. Raise its complaint as an InputError."""
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        if found := re.search(r"\[FAILED_READ_FILE[\w.]*\] (.*?)(SQLSTATE|$)", str(error), re.M):
            place = found[1].strip()
        elif "[MALFORMED_RECORD_IN_PARSING" in str(error) and (files := table.files()):
            # Spark 3.5 does not name the file.
            place = f"Cannot read {files[0]}{' or a file beside it' * (len(files) > 1)}."
        else:
            raise
        causes = re.findall(r"^Caused by: [\w.$]+: (.*)", str(error), re.M)
        raise InputError(
            " ".join([place, *causes[-1:], "Mend the file, or give a DataFrame."])
        ) from None


def _has_files(spark: SparkSession, pattern: str) -> bool:
    try:
        return bool(spark.read.text(pattern).inputFiles())
    except PySparkException:
        return False


class SparkTable:
    """What the readers need of a DataFrame."""

    def __init__(self, frame: DataFrame) -> None:
        self._frame, self.columns = frame, frame.columns

    def count(self) -> int:
        return self._frame.count()

    def files(self) -> list[str]:
        return self._frame.inputFiles()

    def head(self, most: int) -> pl.DataFrame:
        """The first rows, on the driver."""
        first = self._frame.limit(most)
        if hasattr(DataFrame, "toArrow"):
            return pl.DataFrame(first.toArrow())
        import pyarrow as pa  # Spark 3.5 has only the private form of it.
        from pyspark.sql.pandas.types import to_arrow_schema

        batches = cast(Any, first)._collect_as_arrow()
        schema = None if batches else to_arrow_schema(first.schema)
        return pl.DataFrame(pa.Table.from_batches(batches, schema))

    def sample(self, key: str, share: float) -> "SparkTable":
        """All rows of about this share of the keys."""
        chance = sql.pmod(sql.xxhash64(_column(key)), sql.lit(1 << 40)) / (1 << 40)
        return SparkTable(self._frame.where(chance < share))

    def only(self, names: set[str]) -> "SparkTable":
        """Empty the other columns, which may be as large as embeddings. Each keeps its number."""
        nothing = sql.lit(None).cast("string")
        columns = [_column(c) if c in names else nothing.alias(c) for c in self.columns]
        return SparkTable(self._frame.select(columns))

    def parts(self, key: str, count: int) -> RDD[bytes]:
        """Partitions that each have all rows of their keys. `joined` makes one a frame."""

        # Defined here, so that the process that runs it need not import Offramp.
        def encode(batches: Iterable[Any]) -> Iterator[Any]:
            import pyarrow as pa

            for batch in batches:
                with pa.ipc.new_stream(sink := pa.BufferOutputStream(), batch.schema) as stream:
                    stream.write_batch(batch)
                yield pa.record_batch({"batch": pa.array([sink.getvalue().to_pybytes()])})

        numbered = self._frame.withColumn(ROW_ORDER, sql.monotonically_increasing_id())
        encoded = numbered.repartition(count, _column(key)).mapInArrow(encode, "batch binary")
        return encoded.rdd.map(lambda row: bytes(row[0]))


def _column(name: str) -> Column:
    """The column of exactly this name, even if it has a dot."""
    return sql.col("`" + name.replace("`", "``") + "`")


def joined(batches: Iterable[bytes]) -> pl.DataFrame | None:
    """One partition of `SparkTable.parts`, in the table's order. None if it is empty."""
    frames = [pl.read_ipc_stream(io.BytesIO(batch)) for batch in batches]
    return pl.concat(frames).sort(ROW_ORDER).drop(ROW_ORDER) if frames else None


def to_spark(frames: RDD[pl.DataFrame], schema: str) -> DataFrame:
    """A DataFrame of the frames' rows. `schema` is in Spark's DDL."""

    def decode(batches: Iterable[Any]) -> Iterator[Any]:
        import pyarrow as pa

        for batch in batches:
            for encoded in batch.column(0):
                table = pa.ipc.open_stream(encoded.as_buffer()).read_all()
                text = pa.large_string()
                plain = [f.with_type(pa.string()) if f.type == text else f for f in table.schema]
                yield from table.cast(pa.schema(plain)).to_batches()

    spark = SparkSession(frames.context)
    return spark.createDataFrame(frames.flatMap(_encoded), "batch binary").mapInArrow(
        decode, schema
    )


def _encoded(frame: pl.DataFrame) -> Iterator[tuple[bytes]]:
    for part in frame.iter_slices(_ROWS_A_BATCH):
        yield (part.write_ipc_stream(None, compat_level=pl.CompatLevel.oldest()).getvalue(),)
