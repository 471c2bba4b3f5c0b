import datetime
import decimal

import numpy as np
import pyarrow as pa
import pytest

from milvus_flight.spark import _types

NOON = datetime.datetime(2024, 2, 29, 12, 0, 0, 1, datetime.timezone.utc)
LOCAL_NOON = NOON.replace(tzinfo=None)
HALVES = pa.FixedSizeListArray.from_arrays(np.array([0.5, -2, 65504, 0], np.float16), 2)
CHUNKS = pa.list_(pa.struct([("n", pa.int32()), ("vec", pa.list_(pa.float32(), 1))]))


@pytest.mark.parametrize(
    ("column", "spark_type", "values"),
    [
        (pa.array([[1, 2], None, [3, 4]], pa.list_(pa.float32(), 2)), "array<float>", [[1, 2], None, [3, 4]]),
        (HALVES, "array<float>", [[0.5, -2], [65504, 0]]),
        (pa.array([[-128, 127]], pa.list_(pa.int8(), 2)), "array<smallint>", [[-128, 127]]),
        (pa.array([[-128], []], pa.list_(pa.int8())), "array<tinyint>", [[-128], []]),
        (pa.array([b"ab", None, b"\0\xff"], pa.binary(2)), "binary", [b"ab", None, b"\0\xff"]),
        (pa.array([[(7, 0.5)]], pa.map_(pa.int64(), pa.float32())), "map<bigint,float>", [[(7, 0.5)]]),
        (pa.array([NOON], pa.timestamp("us", "UTC")), "timestamp", [NOON]),
        (pa.array([[LOCAL_NOON]]), "array<timestamp_ntz>", [[LOCAL_NOON]]),
        (pa.array([NOON.date()]), "date", [NOON.date()]),
        (pa.array([decimal.Decimal("1.25")]), "decimal(3,2)", [decimal.Decimal("1.25")]),
        (pa.array([[(1, [2])]], CHUNKS), "array<struct<n:int,vec:array<float>>>", [[{"n": 1, "vec": [2]}]]),
    ],
)
def test_a_column_reaches_spark_with_its_values_and_metadata(column, spark_type, values):
    schema = pa.schema([pa.field("a", column.type, metadata={"milvus.dim": "2"})])
    for_spark = _types.to_spark(schema)
    assert for_spark["a"].dataType.simpleString() == spark_type
    batch = _types.conform(pa.record_batch([column], schema=schema), _types.to_arrow(for_spark))
    assert batch["a"].to_pylist() == values
    assert batch.schema.field("a").metadata == {b"milvus.dim": b"2"}


def test_a_vectors_values_are_not_copied():
    batch = pa.record_batch({"vec": pa.array([[1, 2]], pa.list_(pa.float32(), 2))})
    conformed = _types.conform(batch, _types.to_arrow(_types.to_spark(batch.schema)))
    assert conformed["vec"].values.buffers()[1].address == batch["vec"].values.buffers()[1].address
