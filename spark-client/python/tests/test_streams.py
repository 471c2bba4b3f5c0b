import os
import socket

import pyarrow as pa
import pytest

from milvus_flight import MilvusFlightError
from milvus_flight._streams import CutOffError, SocketStream

TABLE = pa.Table.from_batches([pa.record_batch({"id": [1, 2]}), pa.record_batch({"id": [3]})])


def whole_stream():
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, TABLE.schema) as writer:
        writer.write_table(TABLE)
    return sink.getvalue().to_pybytes()


def received(sent):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.sendall(sent)
        theirs.close()
        return list(SocketStream(ours))


def test_only_the_status_ends_a_stream_well():
    sent = whole_stream() + b'{"code": 0}'
    assert pa.Table.from_batches(received(sent)) == TABLE
    for cut in range(len(sent)):
        with pytest.raises(CutOffError):
            received(sent[:cut])


def test_a_failure_can_come_after_rows():
    with pytest.raises(MilvusFlightError, match="a file is missing") as caught:
        received(whole_stream() + b'{"code": 15, "message": "a file is missing"}\n')
    assert caught.value.code == "DataLoss"


def test_a_status_that_is_cut_within_a_character_is_cut_off():
    with pytest.raises(CutOffError):
        received(whole_stream() + '{"code": 5, "message": "é'.encode()[:-1])


def test_a_cancelled_stream_is_not_taken_for_a_lost_server():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        stream = SocketStream(ours)
        stream.cancel()
        with pytest.raises(MilvusFlightError) as caught:
            list(stream)
    assert caught.value.code == "Canceled"


def test_a_forked_child_does_not_end_its_parents_stream():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        stream = SocketStream(ours)
        if not (child := os.fork()):
            try:
                stream.close()
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        theirs.sendall(whole_stream() + b'{"code": 0}\n')
        assert pa.Table.from_batches(list(stream)) == TABLE
