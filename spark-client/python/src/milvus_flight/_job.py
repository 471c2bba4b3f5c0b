"""A write of many streams that is committed once: "Jobs" in docs/protocol.md."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from milvus_flight._commands import Command
from milvus_flight._connection import Connection
from milvus_flight._errors import MilvusFlightError, warn


class Job:
    """Begins when it is made. It can be pickled, so that tasks write to it from other processes."""

    def __init__(self, connection: Connection, command: Command, schema: pa.Schema) -> None:
        self.connection = connection
        self._schema = base64.b64encode(schema.serialize()).decode()
        begun = connection.action("begin_write", {**command, "schema": self._schema})
        self.command = {**command, "job": begun["job"]}
        self._warned: set[str] = set()
        self._warn([begun])

    def put(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch], retry: bool = False) -> dict[str, Any]:
        """`retry` says that an earlier attempt may have stored some of these rows."""
        return self.connection.put({**self.command, "retry": True} if retry else self.command, schema, batches)

    def commit(self, results: Sequence[dict[str, Any]]) -> int:
        """Takes the result of one successful attempt per stream, and returns the rows written."""
        schema = self._schema if self.command.get("replace_schema") else None
        committed = self.connection.action("commit_write", {**self.command, "results": results, "schema": schema})
        self._warn([*results, committed])
        return int(committed["rows"])

    def abort(self) -> None:
        """Only warns if it fails, since the caller has the error that matters."""
        try:
            self.connection.action("abort_write", self.command)
        except MilvusFlightError as error:
            warn(f"could not clean up after the failed write to {self.command['collection']}: {error}")

    def _warn(self, results: Iterable[dict[str, Any]]) -> None:
        for result in results:
            for message in result.get("warnings", ()):
                if message not in self._warned:
                    self._warned.add(message)
                    warn(message)
