"""The life of the embedded server."""

import json
import os
import select
import subprocess
import sys

import pytest

import milvus_flight
from milvus_flight import MilvusFlightError, _embedded
from milvus_flight import spark as mf


def server_of(client):
    return client._connection._channel.server.process


def test_it_exits_when_its_parent_is_killed(options, tmp_path):
    # The server inherits this pipe from a wrapper, so the pipe ends when the server does.
    pipe, wrapper = tmp_path / "alive", tmp_path / "wrapper"
    os.mkfifo(pipe)
    wrapper.write_text(f'#!/bin/sh\nexec "{os.environ["MILVUS_FLIGHT_BINARY"]}" "$@" 9>"{pipe}"\n')
    wrapper.chmod(0o700)
    program = "import json, milvus_flight; milvus_flight.connect(options=json.loads(input())); print('up'); input()"
    env = {**os.environ, "MILVUS_FLIGHT_BINARY": str(wrapper)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as alive,
        subprocess.Popen([sys.executable, "-u", "-c", program], env=env, **pipes) as parent,
    ):
        print(json.dumps(options), file=parent.stdin, flush=True)
        assert parent.stdout.readline() == "up\n"
        assert alive.read() is None
        parent.kill()
        select.select([alive], [], [], 60)
        assert alive.read() == b""


def test_clients_share_it_and_it_comes_back_after_a_crash(options, client, typed):
    server = server_of(client)
    assert server_of(milvus_flight.connect(options=options)) is server
    assert server.args[1:] == ["serve", "--embedded"]  # no secret in the process list
    server.kill()
    server.wait()
    assert client.count(typed.name) == len(typed.rows)


def test_it_serves_no_one_else(options, client, typed):
    uri = client._connection._channel.uri
    with pytest.raises(MilvusFlightError, match=r"access.token") as caught:
        milvus_flight.connect(uri, options=options).count(typed.name)
    assert caught.value.code == "Unauthenticated"


def test_it_says_why_it_cannot_start(options):
    with pytest.raises(MilvusFlightError, match=r"did not start: .*milvus\.fs must be"):
        milvus_flight.connect(options={**options, "milvus.fs": "ftp://"})


def test_an_idle_one_ends_and_its_plans_stay_readable(client, typed, monkeypatch):
    planned, server = client.read(typed.name), server_of(client)
    monkeypatch.setattr(_embedded, "IDLE_SECONDS", 0)
    with client._connection._calling(), pytest.raises(subprocess.TimeoutExpired):
        server.wait(2.5)
    assert server.wait(60) == 0
    assert planned.read_all().num_rows == len(typed.rows)


@pytest.mark.spark3_only
def test_the_drivers_ends_with_its_session(spark, milvus, typed, monkeypatch):
    monkeypatch.setattr(_embedded, "IDLE_SECONDS", 3600)
    before = set(_embedded._servers.values())
    mf.read_collection(spark, milvus.options_for(typed.name, flight_memoryLimit="255MiB"))
    (server,) = set(_embedded._servers.values()) - before
    assert not server.is_idle()
    monkeypatch.setattr(spark.sparkContext, "_jsc", None)  # as stop() does, which would end the other tests' session
    assert server.process.wait(60) == 0
