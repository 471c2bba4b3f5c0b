import base64
import itertools
import socket
import subprocess
import sys
import threading

import numpy
import pyarrow as pa
import pytest
from pyarrow import flight
from scripted_server import SCHEMA, ScriptedServer, batch_of

import milvus_flight
from milvus_flight import MilvusFlightError, MilvusFlightWarning, _fetch


@pytest.fixture
def server():
    with ScriptedServer() as server:
        yield server


@pytest.fixture
def client(server):
    with milvus_flight.connect(server.uri) as client:
        yield client


def endless(context):
    return (batch_of(number, padding=1 << 20) for number in itertools.count())


def test_endpoints_are_read_side_by_side(server, client):
    both_open = threading.Barrier(2, timeout=60)

    def waiting(context):
        yield batch_of(0)
        both_open.wait()
        yield batch_of(1)

    server.endpoints = [waiting, waiting, *(lambda _, n=n: [batch_of(n)] for n in range(2, 30))]
    assert sorted(client.read("c").read_all()["id"].to_pylist()) == [0, 0, 1, 1, *range(2, 30)]


def test_a_slow_consumer_holds_the_streams_back(server, client):
    server.endpoints = [endless] * 20
    reader = client.read("c")
    (fetch,) = client._reads
    for _ in range(30):
        reader.read_next_batch()
        client._connection.action("version", {})  # gives the streams time to run ahead
        assert fetch._ready.qsize() <= _fetch.BATCHES_AHEAD
        assert len(fetch._streams) <= _fetch.STREAMS


def test_dropping_the_reader_closes_its_streams(server, client):
    server.endpoints = [endless] * 20
    reader = client.read("c")
    reader.read_next_batch()
    (fetch,) = client._reads
    del reader
    assert server.stream_ended.acquire(timeout=60)
    for thread in fetch._threads:
        thread.join(60)
        assert not thread.is_alive()


def test_closing_the_client_fails_a_read_and_does_not_shorten_it(server, client):
    server.endpoints = [endless]
    reader = client.read("c")
    reader.read_next_batch()
    client.close()
    with pytest.raises(MilvusFlightError, match="closed before the read had ended"):
        reader.read_all()


def test_a_program_can_end_in_the_middle_of_a_read(server):
    server.endpoints = [endless] * 4
    program = f"import milvus_flight; r = milvus_flight.connect({server.uri!r}).read('c'); r.read_next_batch()"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_one_failed_endpoint_fails_the_read(server, client):
    def failing(context):
        yield batch_of(1)
        raise flight.FlightInternalError("file 7 is cut off")

    server.endpoints = [failing, endless]
    with pytest.raises(MilvusFlightError, match=r"^file 7 is cut off"):
        list(client.read("c"))


def test_a_read_that_is_shorter_than_planned_fails(server, client):
    server.endpoints, server.total_records = [lambda _: [batch_of(1, 2)]], 3
    with pytest.raises(MilvusFlightError, match="planned 3 rows and sent 2"):
        client.read("c").read_all()


def test_a_fallback_warns_at_the_callers_line(server, client):
    server.about = {"method": "query", "fallback": True, "reason": "no such bucket"}
    with pytest.warns(MilvusFlightWarning, match="reading c by query.*no such bucket") as caught:
        client.read("c")
    assert caught[0].filename == __file__


def test_options_give_defaults_to_a_read(server):
    options = {
        "milvus.database.name": "db",
        "milvus.backup.dir": "s3://b/x/monday/",
        "milvus.flight.compression": "LZ4",
    }
    milvus_flight.connect(server.uri, options=options).read("c", limit=0)
    command = {"collection": "c", "database": "db", "backup": "monday", "compression": "lz4", "limit": 0}
    assert server.calls[-1] == ("plan", command)


def test_an_argument_wins_over_an_option(server):
    options = {"milvus.write.mode": "upsert", "milvus.partition.name": "a", "milvus.filter": "id > 1"}
    client = milvus_flight.connect(server.uri, options=options)
    client.write(batch_of(1), "c", partition="b")
    assert {"mode": "upsert", "partition": "b"}.items() <= server.calls[-1][1].items()
    assert "create" not in server.calls[-1][1]
    client.read("c", columns=numpy.array(["id"]), partitions=["b"])
    assert {"filter": "id > 1", "columns": ["id"], "partitions": ["b"]}.items() <= server.calls[-1][1].items()


def test_the_servers_warnings_become_pythons(server, client):
    server.warnings = ["keys will be new"]
    with pytest.warns(MilvusFlightWarning, match="keys will be new"):
        assert client.write(batch_of(1, 2), "c") == 2


@pytest.mark.parametrize("how", [{"overwrite": True}, {"mode": "import"}])
def test_data_that_fails_halfway_is_not_committed(server, client, how):
    def batches():
        yield batch_of(1)
        raise OSError("disk gone")

    with pytest.raises(OSError, match="disk gone"):
        client.write(pa.RecordBatchReader.from_batches(SCHEMA, batches()), "c", **how)
    assert [name for name, _ in server.calls] == ["version", "begin_write", "put", "abort_write"]


def test_a_server_that_is_too_old_is_reported(server):
    server.answers["version"] = {"version": "0.0.1", "protocol": 0}
    with pytest.raises(MilvusFlightError, match=r"milvus-flight 0\.0\.1, which is too old"):
        milvus_flight.connect(server.uri)


def test_a_server_that_is_not_there_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(MilvusFlightError, match=f"cannot reach the Flight server at grpc://{address}") as caught:
            milvus_flight.connect(address)
    assert caught.value.code == "Unavailable"


@pytest.mark.parametrize(
    ("options", "header"),
    [
        ({}, "Basic " + base64.b64encode(b"root:Milvus").decode()),
        (
            {"milvus.username": "zoë", "milvus.password": "p:ß"},
            "Basic " + base64.b64encode("zoë:p:ß".encode()).decode(),
        ),
        ({"milvus.token": "key", "milvus.password": "unused"}, "Bearer key"),
    ],
)
def test_credentials(server, options, header):
    milvus_flight.connect(server.uri, options=options)
    assert server.headers.last["authorization"] == [header]


@pytest.mark.parametrize(
    "options",
    [
        {"milvus.token": "hunter2\nx"},
        {"milvus.flight.accessToken": "hunter2é"},
        {"milvus.flight.uri": "grpc://me:hunter2@127.0.0.1:1"},
        {"milvus.flight.clientKey": "-----BEGIN PRIVATE KEY-----\nhunter2"},
    ],
)
def test_a_bad_secret_is_refused_without_being_shown(server, options):
    with pytest.raises(ValueError, match=next(iter(options))) as caught:
        milvus_flight.connect(options={"milvus.flight.uri": server.uri, **options})
    assert "hunter2" not in str(caught.value)
