"""Ctrl-C ends a call that waits, here and in the server."""

import contextlib
import os
import re
import signal
import socket
import threading
import urllib.request

import pytest
from datasets import point_table
from processes import shared_server
from services import free_port

import milvus_flight

CALLS = {
    "read": ("GetFlightInfo", lambda client: client.read("docs")),
    "schema": ("GetSchema", lambda client: client.schema("docs")),
    "flush": ("DoAction", lambda client: client.flush("docs")),
    "write": ("DoPut", lambda client: client.write(point_table(range(3)), "docs")),
    "long write": ("DoPut", lambda client: client.write(point_table(range(1000)).take([0] * 2_000_000), "docs")),
}


@pytest.fixture
def silent():
    """An address that takes connections and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"


@contextlib.contextmanager
def ended_by_ctrl_c():
    """Presses it once a step of a call has been waiting for a while."""
    over = threading.Event()

    def press():
        waiting = set()
        while not over.wait(0.3):
            before, waiting = waiting, set(threading.enumerate())
            if any(thread.name == "milvus-flight-call" for thread in before & waiting):
                os.kill(os.getpid(), signal.SIGINT)
                return

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.
    threading.Thread(target=press).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        over.set()
        signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("name", CALLS)
def test_while_milvus_does_not_answer(options, silent, name):
    method, call = CALLS[name]
    monitor = f"127.0.0.1:{free_port()}"
    with shared_server(options | {"milvus.uri": f"http://{silent}"}, "--metrics-listen", monitor) as uri:
        client = milvus_flight.connect(uri)
        with ended_by_ctrl_c():
            call(client)
        metrics = urllib.request.urlopen(f"http://{monitor}/metrics").read().decode()
    assert re.search(rf'calls_total{{code="Canceled",method="{method}"}} 1', metrics)


def test_while_the_flight_server_does_not_answer(silent):
    with ended_by_ctrl_c():
        milvus_flight.connect(silent)
