"""Reading into Spark, a task for each endpoint."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from milvus_flight import _commands
from milvus_flight._connection import Connection
from milvus_flight.spark import _session, _types, _worker


def read_collection(spark: SparkSession, options: Mapping[str, Any]) -> DataFrame:
    """Returns a collection's live rows as they are now: the read is planned, and flushes, once, in this call.

    Spark cannot push anything into it, so narrow it with `milvus.columns`, `milvus.filter` and `milvus.partitions`.
    """
    connection = _session.connection_for(spark, options)
    plan = connection.plan(_commands.read(connection.options))
    schema = _types.to_spark(plan.schema)
    arrow_schema, tickets = _types.to_arrow(schema), plan.tickets

    def read_milvus(numbers: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in numbers:
            for number in batch.column(0).to_pylist():
                yield from read_endpoint(connection, tickets[number], arrow_schema)

    return spark.range(0, len(tickets), 1, len(tickets)).mapInArrow(read_milvus, schema)


def read_endpoint(connection: Connection, ticket: bytes, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    _worker.hasten_next_task()
    with connection.get(ticket) as stream:
        for batch in stream:
            yield _types.conform(batch, schema)
