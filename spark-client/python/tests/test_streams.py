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
