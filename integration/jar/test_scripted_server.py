"""What no Milvus here can make the server say, from a mock of the server."""

import numpy as np
import pyarrow as pa
import pytest
from scripted_server import ScriptedServer


def read(spark, server):
    return spark.read.format("milvus").option("milvus.flight.uri", f"127.0.0.1:{server.port}").load()


def through_spark(spark, table):
    [batch] = table.to_batches()
    with ScriptedServer(table.schema) as server:
        server.endpoints = [lambda _: [batch[:1], batch[:0], batch[1:]]]
        return read(spark, server).collect()


@pytest.mark.every_spark
def test_struct_arrays_and_null_vectors(spark):
    member = pa.struct([("label", pa.string()), ("vec", pa.list_(pa.int8(), 2))])
    chunks = [
        [{"label": "a", "vec": [-128, 127]}, {"label": None, "vec": [1, 2]}],
        None,
        [],
        [{"label": "", "vec": None}],
    ]
    table = pa.table(
        {
            "chunks": pa.array(chunks, pa.list_(member)),
            "vec": pa.array([None, [1, 2], None, [3, 4]], pa.list_(pa.float32(), 2)),
            "bits": pa.array([b"ab", None, b"cd", None], pa.binary(2)),
            "sparse": pa.array([{1: 0.5}, None, {}, {2: 1, 3: 2}], pa.map_(pa.int64(), pa.float32())),
        }
    )
    found = [row.asDict(recursive=True) for row in through_spark(spark, table)]
    assert found == table.to_pylist(maps_as_pydicts="strict")


def test_every_half_float(spark):
    halves = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
    table = pa.table({"vec": pa.FixedSizeListArray.from_arrays(pa.array(halves), 256)})
    found = np.array([row.vec for row in through_spark(spark, table)]).ravel()
    np.testing.assert_array_equal(found, halves)
    assert np.signbit(found[0x8000])


def test_a_server_that_is_too_old(spark):
    with ScriptedServer() as server:
        server.answers["version"] = {"version": "0.0.1", "protocol": 0}
        with pytest.raises(Exception, match=r"milvus-flight 0\.0\.1, which is too old"):
            read(spark, server)
