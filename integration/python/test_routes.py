"""An embedded server's rows come over its local socket or over Flight, and the two must not differ."""

import os
import stat
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from oracle import as_milvus_shows

import milvus_flight
from milvus_flight import MilvusFlightError, _streams
from milvus_flight._connection import Connection
from milvus_flight._options import Options

ROUTES = {"socket": _streams.SocketStream, "flight": _streams.FlightStream}
ROWS = 10_000  # of more bytes than the buffers on the way hold


@pytest.fixture(params=ROUTES)
def route(request):
    return request.param


@pytest.fixture
def routed(options, route):
    """Options that no other test's server has, since some of these tests end it."""
    return options | {"milvus.flight.socket": route == "socket", "milvus.flight.memoryLimit": "254MiB"}


@pytest.fixture(scope="module")
def large(options, milvus):
    name, vectors = milvus.new_name(), np.random.default_rng(0).random(ROWS * 1024, dtype=np.float32)
    table = pa.table({"id": np.arange(ROWS), "vec": pa.FixedSizeListArray.from_arrays(vectors, 1024)})
    milvus_flight.connect(options=options).write(table, name, create={"primary_key": "id"})
    return name


def one_ticket(connection, name):
    (ticket,) = connection.plan({"collection": name, "limit": ROWS - 1}).tickets
    return ticket


@pytest.mark.parametrize(
    "how", [{"method": "storage"}, {"method": "query"}, {"compression": "lz4"}, {"compression": "zstd"}], ids=str
)
def test_a_read_gives_what_milvus_holds(routed, typed, how):
    client = milvus_flight.connect(options=routed)
    assert as_milvus_shows(client.read(typed.name, **how).read_all().to_pylist()) == typed.rows
    assert client.read(typed.name, columns=[], filter="id >= 0", **how).read_all().num_rows == len(typed.rows)
    assert client.read(typed.name, filter="id < 0", **how).read_all().num_rows == 0


def test_a_refusal_keeps_its_code_and_words(routed, route):
    def read():
        with Connection(Options(routed)).get(b"no ticket") as stream:
            assert isinstance(stream, ROUTES[route])
            list(stream)

    with pytest.raises(MilvusFlightError, match="the ticket is not valid") as caught:
        read()
    assert caught.value.code == "InvalidArgument"


def test_a_stream_that_is_cut_off_never_looks_whole(routed, large):
    connection = Connection(Options(routed))
    ticket, server = one_ticket(connection, large), connection._channel.server

    def read():
        with connection.get(ticket) as stream:
            for _ in stream:
                server.process.kill()

    with pytest.raises(MilvusFlightError, match="the embedded server stopped: it was killed") as caught:
        read()
    assert caught.value.code == "Unavailable"
    with connection.get(ticket) as stream:
        assert sum(map(len, stream)) == ROWS - 1
    assert not server.socket or not Path(server.socket).parent.exists()


@pytest.mark.parametrize("route", ["socket"])
def test_the_socket_is_private_and_flight_serves_without_it(routed, large):
    connection = Connection(Options(routed))
    ticket, server = one_ticket(connection, large), connection._channel.server
    assert stat.S_IMODE(Path(server.socket).parent.stat().st_mode) == 0o700
    os.remove(server.socket)
    with connection.get(ticket) as stream:
        assert isinstance(stream, _streams.FlightStream)
        assert sum(map(len, stream)) == ROWS - 1
    server.process.terminate()
    assert server.process.wait(60) == 0
    assert not Path(server.socket).parent.exists()
