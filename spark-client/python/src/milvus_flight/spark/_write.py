"""Writing from Spark, a stream for each partition."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyspark.errors import PythonException
from pyspark.sql import DataFrame

from milvus_flight import _commands
from milvus_flight._batches import Stream, for_sending
from milvus_flight._commands import Command
from milvus_flight._connection import Connection
from milvus_flight._job import Job
from milvus_flight.spark import _attempts, _session, _types
from milvus_flight.spark._driver import Driver


def write_collection(df: DataFrame, options: Mapping[str, Any], *, overwrite: bool = False) -> int:
    """Writes each row once, creating what is missing, and returns the rows that Milvus acknowledged.

    With `overwrite`, the collection keeps its old rows until all the new ones are in.
    """
    connection = _session.connection_for(df.sparkSession, options)
    command = _commands.write(connection.options)
    dynamic = _session.is_dynamic(df.sparkSession.conf.get(_session.OVERWRITE_MODE))
    return write_frame(df, connection, command | _commands.overwriting(connection.options, overwrite, dynamic))


def write_frame(df: DataFrame, connection: Connection, command: Command) -> int:
    schema = _types.to_arrow(df.schema)
    return run_job(df, connection, command, schema, lambda batches: streams_of(batches, schema))


def run_job(
    df: DataFrame,
    connection: Connection,
    command: Command,
    schema: pa.Schema,
    streams: Callable[[Iterator[pa.RecordBatch]], Iterable[Stream]],
) -> int:
    """Writes the `streams` that each partition's batches give, and commits them or aborts."""
    # mapInArrow parses column names, and so trips over dots and backticks.
    numbered = df.toDF(*(f"c{number}" for number in range(len(df.columns))))
    marked = numbered.withColumn("threads", _attempts.executor_threads())
    job = Job(connection, {**command, "retry": _session.speculates(df.sparkSession)}, schema)

    def write_milvus(partition: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        first, batches = _peek(partition)
        if first is None:
            return
        retry = _attempts.is_repeat(first.column("threads")[0].as_py())
        for stream in streams(batch.drop_columns("threads") for batch in batches):
            yield pa.record_batch({"result": [json.dumps(_attempts.put(job, stream, retry))]})

    try:
        results = marked.mapInArrow(write_milvus, "result string").collect()
        return job.commit([json.loads(row.result) for row in results])
    except BaseException as error:
        job.abort()
        if explained := _attempts.with_first_failure(str(error), Driver.of(df.sparkSession)):
            # Callers catch a task's failure by Spark's class.
            raise PythonException(f"milvus_flight.MilvusFlightError: {explained}") from None
        raise


def streams_of(partition: Iterable[pa.RecordBatch], schema: pa.Schema) -> list[Stream]:
    """Returns a partition as one stream with the names and metadata of `schema`, or as none if it has no rows."""
    first, batches = _peek(partition)
    if first is None:
        return []
    # The session's settings choose the time zone and the width of offsets, so the types are the batches' own.
    actual = pa.schema([field.with_type(kind) for field, kind in zip(schema, first.schema.types, strict=True)])
    return [for_sending(actual, (pa.RecordBatch.from_arrays(batch.columns, schema=actual) for batch in batches))]


def _peek(partition: Iterable[pa.RecordBatch]) -> tuple[pa.RecordBatch | None, Iterator[pa.RecordBatch]]:
    batches = (batch for batch in partition if batch.num_rows)
    first = next(batches, None)
    return first, batches if first is None else itertools.chain([first], batches)
