"""Loading files that Spark wrote."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession

from milvus_flight import _commands
from milvus_flight._batches import Stream, for_sending
from milvus_flight._commands import Command
from milvus_flight._connection import Connection
from milvus_flight._errors import warn
from milvus_flight.spark import _json_rows, _session, _write

_GLOB_MARK = re.compile(r"[][{}*?\\]")


def bulk_insert(spark: SparkSession, options: Mapping[str, Any], path: str, format: str = "parquet") -> int:
    """Loads the file or folder at `path` into an existing collection, waits, and returns the rows that went in.

    `format` is "parquet", "mjson" or "json". Milvus imports files that lie in its storage; Spark streams others in.
    """
    path, format = str(path), format.strip().lower()
    if format not in ("parquet", "mjson", "json"):
        raise ValueError(f'format must be "parquet", "mjson" or "json", not {format!r}')
    connection = _session.connection_for(spark, options)
    command = {**_commands.write(connection.options), "create": None}
    if command["mode"] not in ("insert", "import"):
        raise ValueError(f"bulk_insert only adds rows, so it cannot use milvus.write.mode {command['mode']}")

    if connection.action("locate", {"path": path}).get("importable"):
        body = {key: command[key] for key in ("collection", "database", "partition", "api_key")}
        result = connection.action("import", {**body, "path": path, "format": format})
        for message in result.get("warnings", ()):
            warn(message)
        return int(result["rows"])

    stream = _stream_parquet if format == "parquet" else _stream_json
    return stream(spark, connection, command, path)


def _stream_parquet(spark: SparkSession, connection: Connection, command: Command, path: str) -> int:
    # Spark passes over a file of no bytes when it reads rows, and fails on it when it looks for the schema.
    files = [row.path for row in spark.read.format("binaryFile").load(path).select("path").collect()]
    if not files:
        warn(f"{path} holds no rows, so nothing was imported")
        return 0
    literal = (_GLOB_MARK.sub(r"\\\g<0>", file) for file in files)
    schema = spark.read.option("mergeSchema", "true").parquet(*literal).schema
    return _write.write_frame(spark.read.schema(schema).parquet(path), connection, command)


def _stream_json(spark: SparkSession, connection: Connection, command: Command, path: str) -> int:
    schema = connection.schema({key: command[key] for key in ("collection", "database")})

    def streams(files: Iterable[pa.RecordBatch]) -> Iterator[Stream]:
        for batch in files:
            for name, content in zip(*batch.columns, strict=True):
                for rows in _json_rows.batches(name.as_py(), content.as_py(), schema):
                    yield for_sending(rows.schema, [rows])

    # Spark's own JSON reader would guess one type for each key, and change the values that do not fit it.
    files = spark.read.format("binaryFile").load(path)
    if in_path := files.columns[files.columns.index("content") + 1 :]:
        raise ValueError(f'{path} has column "{in_path[0]}" only in its folder names: write it without partitionBy')
    given = pa.schema([field for field in schema if not _json_rows.made_by_milvus(field)])
    return _write.run_job(files.select("path", "content"), connection, command, given, streams)
