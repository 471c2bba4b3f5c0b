"""The batches of one endpoint, over Flight or over an embedded server's local socket, which spares gRPC's copies."""

from __future__ import annotations

import contextlib
import json
import os
import socket
import struct
from collections.abc import Iterator

import pyarrow as pa
from pyarrow import flight

from milvus_flight._call import Headers
from milvus_flight._errors import MilvusFlightError

_CODES = (  # in the order of gRPC's numbers
    *("OK", "Canceled", "Unknown", "InvalidArgument", "DeadlineExceeded", "NotFound", "AlreadyExists"),
    *("PermissionDenied", "ResourceExhausted", "FailedPrecondition", "Aborted", "OutOfRange", "Unimplemented"),
    *("Internal", "Unavailable", "DataLoss", "Unauthenticated"),
)
_END_OF_STREAM = b"\xff\xff\xff\xff\x00\x00\x00\x00"


class CutOffError(Exception):
    """The socket closed before the stream's status."""


class FlightStream:
    def __init__(self, reader: flight.FlightStreamReader) -> None:
        self._reader = reader

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return (chunk.data for chunk in self._reader)

    def cancel(self) -> None:
        """Any thread may call it."""
        self._reader.cancel()

    close = cancel


class SocketStream:
    """Only the status at its end says that it is whole."""

    def __init__(self, connected: socket.socket) -> None:
        self._socket = connected
        self._process = os.getpid()
        self._cancelled = False

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        try:
            if self._socket.recv(len(_END_OF_STREAM), socket.MSG_PEEK | socket.MSG_WAITALL) == _END_OF_STREAM:
                self._socket.recv(len(_END_OF_STREAM))
            else:
                yield from pa.ipc.open_stream(pa.PythonFile(_Messages(self._socket), "r"))
            with self._socket.makefile("rb") as rest:
                status = json.loads(rest.readline())
        except (OSError, json.JSONDecodeError, UnicodeDecodeError):
            if self._cancelled:
                raise MilvusFlightError("the read was cancelled", "Canceled") from None
            raise CutOffError from None
        if status["code"]:
            raise MilvusFlightError(status.get("message", ""), _CODES[status["code"]])

    def cancel(self) -> None:
        """Any thread may call it. A forked child shares the connection, and leaves it to its parent."""
        self._cancelled = True
        if self._process == os.getpid():
            with contextlib.suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.cancel()  # A fork may hold the socket too.
        self._socket.close()


class _Messages:
    """The socket as a file for pyarrow. Each message goes straight into the buffer that its batch keeps."""

    closed = False

    def __init__(self, connected: socket.socket) -> None:
        self._socket = connected

    def read_buffer(self, size: int) -> pa.Buffer:
        buffer = pa.allocate_buffer(size)
        rest = memoryview(buffer)
        while rest:
            received = self._socket.recv_into(rest, 0, socket.MSG_WAITALL)
            if not received:
                raise ConnectionResetError
            rest = rest[received:]
        return buffer

    def read(self, size: int) -> bytes:
        data: bytes = self.read_buffer(size).to_pybytes()
        return data

    def close(self) -> None:
        """The stream does that."""


Stream = FlightStream | SocketStream


def from_socket(path: str, headers: Headers, ticket: bytes) -> SocketStream | None:
    """Returns None if the socket cannot be reached, as when its folder has been swept away."""
    with contextlib.ExitStack() as on_failure:
        try:
            connected = on_failure.enter_context(socket.socket(socket.AF_UNIX))
            connected.settimeout(None)  # whatever the program has made the default
            connected.connect(path)
        except OSError:
            return None
        named = json.dumps({name.decode(): value.decode() for name, value in headers}).encode()
        with contextlib.suppress(OSError):  # Reading says why.
            connected.sendall(b"".join(struct.pack("<I", len(part)) + part for part in (named, ticket)))
        on_failure.pop_all()
    return SocketStream(connected)
