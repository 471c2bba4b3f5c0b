"""`format("milvus")` on Spark 4's Python data source interface.

Spark runs each step in a process of its own, with no session: what they need of the driver is noted in `register`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import SparkSession, datasource
from pyspark.sql.types import StructType

from milvus_flight import _commands
from milvus_flight._commands import Command
from milvus_flight._connection import TICKET_KEY, Connection
from milvus_flight._errors import MilvusFlightError, warn
from milvus_flight._job import Job
from milvus_flight._options import Options
from milvus_flight.spark import _attempts, _filters, _redaction, _session, _snapshots, _types
from milvus_flight.spark._driver import Driver
from milvus_flight.spark._read import read_endpoint
from milvus_flight.spark._write import streams_of

_NO_TABLES = (
    "Spark tells a Python source neither the name nor the options of a table in its catalog, so name the collection: "
    'load("NAME"), save("NAME"), or CREATE TEMPORARY VIEW v USING milvus OPTIONS (collection "NAME"). '
    "The jar has tables"
)


def register(spark: SparkSession) -> None:
    class Milvus(Source):
        ticket_key = TICKET_KEY
        speculates = _session.speculates(spark)
        overwrite_mode = spark.conf.get(_session.OVERWRITE_MODE)
        driver = Driver.of(spark)

    spark.conf.set("spark.sql.python.filterPushdown.enabled", "true")
    _redaction.hide_secrets(spark)
    spark.dataSource.register(Milvus)


class Source(datasource.DataSource):
    ticket_key: str
    speculates: bool
    overwrite_mode: str | None
    driver: Driver | None

    def __init__(self, options: dict[str, str]) -> None:
        super().__init__(options)
        if "provider" in options and "owner" in options:  # CREATE TABLE, which no query could use
            raise ValueError(_NO_TABLES)
        self.connection = Connection(Options(options), self.ticket_key)
        # Unless load() or save() is seen to be the caller, the default collection would stand in for a table.
        self.knows_collection = any(map(self.connection.options.given, ("milvus.collection.name", "path", "paths")))

    @classmethod
    def name(cls) -> str:
        return "milvus"

    def schema(self) -> StructType:
        self.knows_collection = True
        return _types.to_spark(self.connection.schema(_commands.read(self.connection.options)))

    def reader(self, schema: StructType) -> Reader:
        if not self.knows_collection:
            raise ValueError(_NO_TABLES)
        # Spark 4.3 keeps one plan for each load(): filters pushed for one query also narrow the DataFrame's later
        # queries, and its other uses in the same query. Nothing here can tell when, so pushdown has to be asked for.
        pushdown = self.connection.options.flag("milvus.read.pushdown")
        return (FilteringReader if pushdown else Reader)(self.connection, schema, self.driver)

    def writer(self, schema: StructType, overwrite: bool) -> Writer:
        callers = self.driver.write_callers() if self.driver else set()
        if not self.knows_collection and callers != {"save"}:
            raise ValueError(_NO_TABLES)
        options = self.connection.options
        mode = (self.driver and self.driver.setting(_session.OVERWRITE_MODE)) or self.overwrite_mode
        dynamic = _session.is_dynamic(mode)
        command = _commands.write(options) | _commands.overwriting(options, overwrite, dynamic)
        if callers == {"saveAsTable"}:
            warn(f"writing to {command['collection']}, which the options name: Spark hides the name in saveAsTable")
        command["retry"] = self.speculates or (self.driver is None and self._can_upsert(command))
        return Writer(self.connection, command, _types.to_arrow(schema), self.driver)

    def _can_upsert(self, command: Command) -> bool:
        """With no driver to ask, nothing tells of a stage that ran again. So every task of an insert upserts."""
        if command["mode"] != "insert":
            return False
        if not (command["new_keys"] or command["create"].get("auto_id") or self._has_auto_id(command)):
            return True
        warn(
            f"{command['collection']} has auto ID, so its rows would be stored twice if Spark ran the writing stage "
            'again, which on Spark Connect format("milvus") cannot see. write_collection can'
        )
        return False

    def _has_auto_id(self, command: Command) -> bool:
        return any(b"milvus.auto_id" in (field.metadata or {}) for field in self.connection.fields(command))

    def streamWriter(self, schema: StructType, overwrite: bool) -> StreamWriter:
        command = _commands.write(self.connection.options)
        if overwrite:
            raise ValueError('a stream cannot replace a collection: use outputMode("append") or "update"')
        if command["mode"] == "import":
            raise ValueError("a stream cannot use milvus.write.mode import: a replayed epoch would be imported twice")
        # A retried insert replaces a row only in the partition that it goes to, and here that can change.
        if "_partition" in map(str.lower, schema.names) and not self.connection.options.given("milvus.write.mode"):
            command["mode"] = "upsert"
        return StreamWriter(self.connection, command, _types.to_arrow(schema))


class Reader(datasource.DataSourceReader):
    def __init__(self, connection: Connection, schema: StructType, driver: Driver | None) -> None:
        self.connection = connection
        self.driver = driver
        self.schema = schema
        self.command = {**_commands.read(connection.options), "columns": schema.names}

    def partitions(self) -> list[datasource.InputPartition]:
        plan = _snapshots.plan(self.connection, self.command, self.driver)
        for wanted, found in zip(self.schema, _types.to_spark(plan.schema), strict=True):
            if wanted.dataType.simpleString() != found.dataType.simpleString():
                raise ValueError(
                    f'column "{found.name}" of {self.command["collection"]} is {found.dataType.simpleString()}, '
                    f"and the DataFrame's schema says {wanted.dataType.simpleString()}"
                )
        return [datasource.InputPartition(ticket) for ticket in plan.tickets]

    def read(self, partition: datasource.InputPartition) -> Iterator[pa.RecordBatch]:
        return read_endpoint(self.connection, partition.value, _types.to_arrow(self.schema))


class FilteringReader(Reader):
    def pushFilters(self, filters: list[datasource.Filter]) -> Iterable[datasource.Filter]:
        translated = [_filters.translate(pushed, self.schema) for pushed in filters]
        if taken := [where for where in translated if where]:
            self.command["where"] = {"op": "and", "args": taken}
        return [pushed for pushed, where in zip(filters, translated, strict=True) if where is None]


@dataclass
class Written(datasource.WriterCommitMessage):
    results: list[dict[str, Any]]
    stage: int
    refusal: str | None = None


class Writer(datasource.DataSourceArrowWriter):
    def __init__(self, connection: Connection, command: Command, schema: pa.Schema, driver: Driver | None) -> None:
        self.job = Job(connection, command, schema)
        self.schema = schema
        self.driver = driver

    def write(self, iterator: Iterator[pa.RecordBatch]) -> Written:
        task = TaskContext.get()
        assert task is not None
        streams, repeat = streams_of(iterator, self.schema), _attempts.is_repeat()
        try:
            return Written([_attempts.put(self.job, stream, repeat) for stream in streams], task.stageId())
        except MilvusFlightError as error:
            if self.driver is None or not _attempts.is_refused_retry(str(error)):
                raise
            # Only the commit runs where the first attempt's failure is known.
            return Written([], task.stageId(), str(error))

    def commit(self, messages: list[Any]) -> None:
        command, driver = self.job.command, self.driver
        for refusal in (message.refusal for message in messages if message.refusal):
            raise _attempts.with_first_failure(refusal, driver) or MilvusFlightError(refusal, "FailedPrecondition")
        # These tasks cannot see their stage's attempt, so a second one has inserted as if it were the first.
        inserted = command["mode"] == "insert" and not command["retry"]
        if driver and inserted and any(driver.ran_again(stage) for stage in {message.stage for message in messages}):
            outcome = "is unchanged" if command["overwrite"] else "may hold some rows twice"
            raise MilvusFlightError(
                f"Spark ran the writing stage again, so {command['collection']} {outcome}. Write the rows again "
                "with milvus.write.mode upsert, which leaves each key once, or use write_collection",
                "Aborted",
            )
        self.job.commit([result for message in messages for result in message.results])

    def abort(self, messages: list[Any]) -> None:
        self.job.abort()


class StreamWriter(datasource.DataSourceStreamArrowWriter):
    """Spark makes a new one for each epoch and does not say which is a replay, so every epoch sets `retry`."""

    def __init__(self, connection: Connection, command: Command, schema: pa.Schema) -> None:
        self.connection = connection
        self.command = {**command, "retry": True}
        self.schema = schema

    def write(self, iterator: Iterator[pa.RecordBatch]) -> datasource.WriterCommitMessage:
        for stream in streams_of(iterator, self.schema):
            for message in self.connection.put(self.command, *stream).get("warnings", ()):
                warn(message)
        return datasource.WriterCommitMessage()
