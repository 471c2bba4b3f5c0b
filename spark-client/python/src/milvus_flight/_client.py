"""The Arrow client."""

from __future__ import annotations

import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from milvus_flight import _commands
from milvus_flight._batches import as_reader, for_sending
from milvus_flight._connection import Connection
from milvus_flight._errors import warn
from milvus_flight._fetch import Fetch
from milvus_flight._field_types import field_types
from milvus_flight._job import Job
from milvus_flight._options import Options


def connect(uri: str | None = None, *, options: Mapping[str, Any] | None = None) -> Client:
    """Connects to the Flight server at `uri`, or to an embedded one if neither it nor `milvus.flight.uri` is given.

    `options` takes the keys of docs/options.md.
    """
    connection = Connection(Options({**(options or {}), "milvus.flight.uri": uri} if uri else options or {}))
    connection.check()
    return Client(connection)


class Client:
    """Reads and writes collections. Get one from `connect`; threads can share it.

    Keyword arguments are the keys of docs/protocol.md. Each defaults to the option that means the same.
    """

    __module__ = "milvus_flight"

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._reads: weakref.WeakSet[Fetch] = weakref.WeakSet()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Cancels unfinished reads and hangs up. An embedded server stays, for this process's other clients."""
        for fetch in list(self._reads):
            fetch.stop()
        self._connection.close()

    def read(
        self,
        collection: str,
        *,
        database: str | None = None,
        columns: Sequence[str] | None = None,
        partitions: Sequence[str] | None = None,
        filter: str | None = None,
        where: Mapping[str, Any] | None = None,
        limit: int | None = None,
        method: str | None = None,
        consistency: str | None = None,
        backup: str | None = None,
        raw_vectors: bool | None = None,
        compression: str | None = None,
    ) -> pa.RecordBatchReader:
        """Returns the live rows, in no fixed order. Dropping the reader cancels what is left of the read."""
        plan = self._connection.plan(
            self._reading(
                collection=collection,
                database=database,
                columns=columns,
                partitions=partitions,
                filter=filter,
                where=where,
                limit=limit,
                method=method,
                consistency=consistency,
                backup=backup,
                raw_vectors=raw_vectors,
                compression=compression,
            )
        )
        fetch = Fetch(self._connection, plan)
        self._reads.add(fetch)
        return pa.RecordBatchReader.from_batches(plan.schema, fetch.batches())

    def count(
        self,
        collection: str,
        *,
        database: str | None = None,
        partitions: Sequence[str] | None = None,
        filter: str | None = None,
        where: Mapping[str, Any] | None = None,
        method: str | None = None,
        consistency: str | None = None,
        backup: str | None = None,
    ) -> int:
        """Returns how many rows `read` would give, without fetching their vectors."""
        plan = self._connection.plan(
            self._reading(
                collection=collection,
                database=database,
                columns=[],
                partitions=partitions,
                filter=filter,
                where=where,
                method=method,
                consistency=consistency,
                backup=backup,
            )
        )
        if plan.rows is not None:
            return plan.rows
        return sum(batch.num_rows for batch in Fetch(self._connection, plan).batches())

    def schema(self, collection: str, *, database: str | None = None, backup: str | None = None) -> pa.Schema:
        """Returns the schema that `read` gives by default. It never flushes."""
        return self._connection.schema(self._reading(collection=collection, database=database, backup=backup))

    def write(
        self,
        data: Any,
        collection: str,
        *,
        database: str | None = None,
        partition: str | None = None,
        mode: str | None = None,
        create: Mapping[str, Any] | None = None,
        overwrite: bool = False,
        replace_schema: bool | None = None,
        overwrite_only: Mapping[str, Any] | None = None,
        new_keys: bool | None = None,
        max_request_rows: int | None = None,
        retry: bool = False,
    ) -> int:
        """Writes `data` and returns the rows that Milvus acknowledged.

        `data` is a pyarrow Table, RecordBatch or RecordBatchReader, a pandas DataFrame, or anything that offers the
        Arrow C stream, such as a Polars frame or a DuckDB relation.
        """
        arguments = {
            "partition": partition,
            "mode": mode,
            "create": create,
            "replace_schema": replace_schema,
            "overwrite_only": overwrite_only,
            "new_keys": new_keys,
            "max_request_rows": max_request_rows,
            "retry": retry,
        }
        command = _commands.write(self._connection.options, collection, database, create_missing=False)
        command |= _commands.overwriting(self._connection.options, overwrite) | _commands.given(arguments)
        reader = as_reader(data, field_types(self._connection, command))
        schema, batches = for_sending(reader.schema, reader)
        if not overwrite and command["mode"].lower() != "import":
            result = self._connection.put(command, schema, batches)
            for message in result.get("warnings", ()):
                warn(message)
            return int(result["rows"])

        # In a job, data that fails halfway replaces or imports nothing.
        job = Job(self._connection, command, schema)
        try:
            return job.commit([job.put(schema, batches)])
        except BaseException:
            job.abort()
            raise

    def list_collections(self, *, database: str | None = None) -> list[str]:
        """Returns the names of a database's collections."""
        listed = self._connection.action("list_collections", {"database": self._database(database)})
        return list(listed["collections"] or ())

    def flush(self, collection: str, *, database: str | None = None) -> None:
        """Puts all acknowledged writes on storage, where a read with `consistency="flushed"` sees them."""
        self._connection.action("flush", self._target(collection, database))

    def drop_collection(self, collection: str, *, database: str | None = None) -> None:
        """Drops a collection with all its rows."""
        self._connection.action("drop_collection", self._target(collection, database))

    def _database(self, named: str | None) -> str | None:
        return _commands.choose_database(self._connection.options, named)

    def _target(self, collection: str, database: str | None) -> dict[str, Any]:
        return _commands.target(self._connection.options, collection, database)

    def _reading(self, collection: str, database: str | None, **arguments: Any) -> dict[str, Any]:
        return _commands.read(self._connection.options, collection, database) | _commands.given(arguments)
