import json

import pyarrow as pa
import pytest

from milvus_flight.spark import _json_rows

JSON = {"milvus.type": "JSON"}
SCHEMA = pa.schema([("id", pa.int64()), ("x", pa.float64()), pa.field("doc", pa.string(), metadata=JSON)])
ROWS = [{"id": 2**63 - 1, "x": 1, "doc": {"a": 1}}, {"doc": {"a": "1\u2028", "b": None}, "x": 0.5, "id": 2}]


def read(content, schema=SCHEMA):
    return [row for batch in _json_rows.batches("f.json", content, schema) for row in batch.to_pylist()]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"rows": ROWS}).encode(),
        json.dumps(ROWS, indent=2).encode("utf-8-sig"),
        "\r\n\r\n".join(json.dumps(row, ensure_ascii=False) for row in ROWS).encode("utf-16"),
    ],
    ids=["mjson", "list", "lines"],
)
def test_each_layout_gives_the_rows_as_written(content):
    assert [{**row, "doc": json.loads(row["doc"])} for row in read(content)] == ROWS


def test_dynamic_keys_keep_their_types():
    schema = SCHEMA.append(pa.field("$meta", pa.string(), metadata=JSON))
    rows = read(b'[{"id": 1, "tag": 7}, {"id": 2, "tag": "7", "$meta": {"n": 1}}, {"id": 3}]', schema)
    assert [json.loads(row["$meta"]) for row in rows] == [{"tag": 7}, {"n": 1, "tag": "7"}, {}]


def test_a_partitions_name_is_no_dynamic_key():
    schema = SCHEMA.append(pa.field("$meta", pa.string(), metadata=JSON))
    rows = read(b'[{"id": 1, "_partition": "p1"}, {"id": 2, "_partition": null}, {"id": 3, "_partition": 7}]', schema)
    placed = [(row["_partition"], json.loads(row["$meta"])) for row in rows]
    assert placed == [("p1", {}), (None, {}), (None, {"_partition": 7})]


@pytest.mark.parametrize("content", [b"", b'{"rows": []}'])
def test_a_file_with_no_rows_gives_none(content):
    assert read(content) == []


@pytest.mark.parametrize("content", [b'{"rows": [{"id": 1}', b"[1]", b'[{"id": 1}, {"id": "one"}]'])
def test_a_bad_file_is_named(content):
    with pytest.raises(ValueError, match=r"f\.json"):
        read(content)
