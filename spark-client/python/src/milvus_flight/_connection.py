"""The calls of docs/protocol.md, to a shared or an embedded server."""

from __future__ import annotations

import base64
import contextlib
import json
import logging
import os
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import flight

from milvus_flight import _embedded, _streams
from milvus_flight._call import Call, Headers
from milvus_flight._commands import Command, given
from milvus_flight._errors import MilvusFlightError, from_flight, warn
from milvus_flight._options import Options

PROTOCOL = 1
# Embedded servers that share this key serve each other's tickets. It reaches executors inside a pickled Connection.
TICKET_KEY = secrets.token_hex(32)

# Larger reads from the socket save a tenth of the client's time.
_TUNING = [("grpc.experimental.tcp_min_read_chunk_size", 1 << 20), ("grpc.experimental.tcp_read_chunk_size", 1 << 20)]
_log = logging.getLogger("milvus_flight")


@dataclass(frozen=True)
class Plan:
    """A planned read. `rows` is None where deletes or a filter leave it open. `pinned` is there if `pin` was set."""

    schema: pa.Schema
    tickets: list[bytes]
    rows: int | None
    pinned: str | None


@dataclass(frozen=True, repr=False)
class _Channel:
    client: flight.FlightClient
    headers: Headers
    uri: str
    server: _embedded.Server | None
    process: int = field(default_factory=os.getpid)


class Connection:
    """Dials on first use, and again after a failure, a restart or a fork. A pickled copy dials for itself."""

    def __init__(self, options: Options, ticket_key: str = TICKET_KEY, user: _embedded.User | None = None) -> None:
        self.options = options
        self._user = user or _embedded.User()
        self._ticket_key = ticket_key
        self._channel: _Channel | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Connection, (self.options, self._ticket_key)

    def close(self) -> None:
        """pyarrow hangs up once the calls that are under way have ended."""
        self._channel = None

    def check(self) -> None:
        """Fails unless the server is there and new enough."""
        with self._calling():
            pass

    def schema(self, command: Command) -> pa.Schema:
        with self._calling() as call:
            return call.wait(call.client.get_schema, _descriptor(command), call.options).schema

    def fields(self, command: Command) -> list[pa.Field]:
        """Those of the collection that a command names, or none if it is missing."""
        try:
            return list(self.schema({key: command[key] for key in ("collection", "database")}))
        except MilvusFlightError as error:
            if error.code != "NotFound":
                raise
            return []

    def plan(self, command: Command) -> Plan:
        with self._calling() as call:
            info = call.wait(call.client.get_flight_info, _descriptor(command), call.options)
        about = json.loads(info.app_metadata or "{}")
        if about.get("fallback"):
            warn(f"reading {command['collection']} by query, which is slower than from storage: {about['reason']}")
        for message in about.get("warnings", ()):
            warn(message)
        tickets = [endpoint.ticket.ticket for endpoint in info.endpoints]
        return Plan(info.schema, tickets, info.total_records if info.total_records >= 0 else None, about.get("pinned"))

    @contextlib.contextmanager
    def get(self, ticket: bytes) -> Iterator[_streams.Stream]:
        """Opens one endpoint, and cancels what is left of it when the block ends."""
        with self._channel_in_use() as channel, contextlib.closing(_open(channel, ticket)) as stream:
            yield stream

    def put(self, command: Command, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> dict[str, Any]:
        """Writes one stream and returns the server's result.

        If `batches` fails, the server sees a stream that ended well. A write that must be all or nothing therefore
        belongs in a job.
        """
        with self._calling() as call:
            writer, replies = call.wait(call.client.do_put, _descriptor(command), schema, call.options)
            try:
                for batch in batches:
                    call.wait(writer.write_batch, batch)
                call.wait(writer.done_writing)
                reply = call.wait(replies.read)
            except BaseException as error:
                if not call.is_blocked():
                    if isinstance(error, KeyboardInterrupt):
                        call.cancel()
                    with contextlib.suppress(pa.ArrowException, OSError):
                        call.wait(writer.close)
                raise
            call.wait(writer.close)
        if reply is None:
            raise MilvusFlightError("the server ended the write without saying how many rows it stored", "Internal")
        result: dict[str, Any] = json.loads(reply.to_pybytes())
        return result

    def action(self, name: str, body: Command) -> dict[str, Any]:
        with self._calling() as call:
            return call.wait(_act, call, name, body)

    @contextlib.contextmanager
    def _calling(self) -> Iterator[Call]:
        with self._channel_in_use() as channel:
            yield Call(channel.client, channel.headers)

    @contextlib.contextmanager
    def _channel_in_use(self) -> Iterator[_Channel]:
        with contextlib.ExitStack() as stack:
            server = None
            if not self.options.text("milvus.flight.uri"):
                server = stack.enter_context(_embedded.serving(self.options.for_server(), self._ticket_key, self._user))
            channel = self._dial(server)
            with self._translating(channel):
                yield channel

    @contextlib.contextmanager
    def _translating(self, channel: _Channel) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, _streams.CutOffError) as cause:
            cut_off = MilvusFlightError("the rows from the embedded server were cut off", "Unavailable")
            error = cut_off if isinstance(cause, _streams.CutOffError) else from_flight(cause)
            if error is None:
                raise
            if error.code == "Unavailable":
                self._channel = None  # gRPC would refuse calls for a while, even with the server back.
                if channel.server and (ending := channel.server.ending()):
                    error = MilvusFlightError(f"the embedded server stopped: {ending}", error.code)
                elif "failed to connect to all addresses" in str(error):
                    error = MilvusFlightError(f"cannot reach the Flight server at {channel.uri}: {error}", error.code)
            raise error from None

    def _dial(self, server: _embedded.Server | None) -> _Channel:
        channel = self._channel
        if channel is not None and channel.server is server and channel.process == os.getpid():
            return channel

        if server:
            uri, access_token = server.uri, server.access_token
            client = flight.FlightClient(uri, generic_options=[*_TUNING, ("grpc.enable_http_proxy", 0)])
        else:
            uri = _flight_uri(self.options.text("milvus.flight.uri") or "")
            access_token = self.options.text("milvus.flight.accessToken") or ""
            client = flight.FlightClient(uri, generic_options=_TUNING, **_tls(self.options, uri))
        channel = _Channel(client, _headers(self.options, access_token), uri, server)
        self._check_version(channel)
        self._channel = channel
        return channel

    def _check_version(self, channel: _Channel) -> None:
        call = Call(channel.client, channel.headers)
        try:
            with self._translating(channel):
                version = call.wait(_act, call, "version", {})
        except MilvusFlightError as error:
            if error.code != "Unimplemented":
                raise
            raise MilvusFlightError(
                f"the server at {channel.uri} is not milvus-flight ({error}). "
                "Milvus's own address goes in the option milvus.uri",
                error.code,
            ) from None
        if version["protocol"] < PROTOCOL:
            raise MilvusFlightError(
                f"the server at {channel.uri} is milvus-flight {version['version']}, which is too old: it speaks "
                f"protocol {version['protocol']} and this client needs {PROTOCOL}. Upgrade the server",
                "FailedPrecondition",
            )


def _open(channel: _Channel, ticket: bytes) -> _streams.Stream:
    path = channel.server.socket if channel.server else None
    if path and (stream := _streams.from_socket(path, channel.headers, ticket)):
        return stream
    options = Call(channel.client, channel.headers).options
    return _streams.FlightStream(channel.client.do_get(flight.Ticket(ticket), options))


def _act(call: Call, name: str, body: Command) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for reply in call.client.do_action(flight.Action(name, _encode(body)), call.options):
        result = json.loads(reply.body.to_pybytes())
        if "progress" in result:
            _log.info("%s of %s: %d%%", name, body["collection"], result["progress"])
    return result


def _descriptor(command: Command) -> flight.FlightDescriptor:
    return flight.FlightDescriptor.for_command(_encode(command))


def _encode(command: Command) -> bytes:
    return json.dumps(given(command), allow_nan=False, default=_plain_value).encode()


def _plain_value(value: Any) -> Any:
    """Numbers and lists of names often come from NumPy or pandas."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"an argument holds a {type(value).__name__}, where only what JSON has will do")


def _flight_uri(typed: str) -> str:
    scheme, _, address = typed.rpartition("://")
    scheme = {"": "grpc", "http": "grpc", "grpc+tcp": "grpc", "https": "grpc+tls"}.get(scheme.lower(), scheme.lower())
    address = address.rstrip("/")
    # The value stays out of the message, since it may hold a password.
    if scheme not in ("grpc", "grpc+tls") or not address or any(mark in address for mark in "@/?# "):
        raise ValueError("milvus.flight.uri must look like grpc://HOST:PORT or grpc+tls://HOST:PORT")
    has_port = ":" in address.rpartition("]")[2]
    return f"{scheme}://{address}" + ("" if has_port else ":8815")


def _tls(options: Options, uri: str) -> dict[str, Any]:
    files = {
        "tls_root_certs": "milvus.flight.caCert",
        "cert_chain": "milvus.flight.clientCert",
        "private_key": "milvus.flight.clientKey",
    }
    settings: dict[str, Any] = {}
    for argument, key in files.items():
        if path := options.text(key):
            try:
                settings[argument] = Path(path).read_bytes()
            except OSError as error:
                # People paste the key itself here, so only what looks like a path is repeated.
                named = path if os.path.isabs(path) and "\n" not in path else "a file"
                raise ValueError(f"option {key} names {named} that cannot be read: {error.strerror}") from None
    if settings and not uri.startswith("grpc+tls://"):
        raise ValueError(
            "certificates are given for the Flight server, so milvus.flight.uri must start with grpc+tls://"
        )
    if ("cert_chain" in settings) != ("private_key" in settings):
        raise ValueError("milvus.flight.clientCert and milvus.flight.clientKey go together")
    return {**settings, "override_hostname": options.text("milvus.flight.serverName")}


def _headers(options: Options, access_token: str) -> Headers:
    token = options.text("milvus.token") or f"{options.text('milvus.username')}:{options.text('milvus.password')}"
    if ":" in token:
        authorization = b"Basic " + base64.b64encode(token.encode())
    else:
        authorization = b"Bearer " + _header_value("milvus.token", token)
    headers = [(b"authorization", authorization)]
    if access_token:
        headers.append((b"x-access-token", _header_value("milvus.flight.accessToken", access_token)))
    return headers


def _header_value(key: str, value: str) -> bytes:
    # gRPC aborts the process on any other byte.
    if not (value.isascii() and value.isprintable()):
        raise ValueError(f"option {key} may hold only printable ASCII characters")
    return value.encode()
