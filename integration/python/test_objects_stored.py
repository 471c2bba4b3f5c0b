"""What Milvus holds after a write of pandas and Polars frames."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from datasets import vector

import milvus_flight

DOCS = [{"page": 1}, {"url": "x", "page": None}, {"page": 2.5, "big": 2**53 + 1}, {"list": [1, 2.5, [{}]]}]


def test_python_objects_go_in_as_they_were(client, milvus):
    name = milvus.new_name()
    first = pd.DataFrame({"id": range(4), "vec": [[key, 0.5] for key in range(4)], "doc": DOCS, "$meta": DOCS[::-1]})
    client.write(first, name, create={"primary_key": "id"})
    extras = [[1, 2.5], "text", 7, [{"a": 1}, {"b": 2}]]
    vectors = [np.array([key, 0.5], "f4") for key in range(4, 8)]
    client.write(pd.DataFrame({"id": range(4, 8), "vec": vectors, "DOC": DOCS, "extra": extras}), name)

    dynamic = [*DOCS[::-1], *({"extra": extra} for extra in extras)]
    expected = [{"id": key, "vec": [key, 0.5], "doc": DOCS[key % 4], **dynamic[key]} for key in range(8)]
    stored = milvus.rows(name)
    assert stored == expected
    for column in ("doc", "extra", "page"):  # to Python, 1 equals 1.0
        assert repr([row.get(column) for row in stored]) == repr([row.get(column) for row in expected])


def test_dicts_as_sparse_vectors(lite):
    name, rows = lite.new_name(), [{"id": key, "words": {key: 0.5, 9: 2}, "vec": vector(key)} for key in range(4)]
    in_digits = [row | {"words": {str(index): weight for index, weight in row["words"].items()}} for row in rows]
    with milvus_flight.connect(options=lite.options) as client:
        client.write(pd.DataFrame(rows[:2]), name, create={"primary_key": "id"})
        client.write(pd.DataFrame(in_digits[2:]), name)
        assert lite.rows(name) == rows
        read = client.read(name).read_all().to_pandas()  # which has lists of pairs
        client.write(read.assign(id=read["id"] + 4), name)
    assert lite.rows(name) == rows + [row | {"id": row["id"] + 4} for row in rows]


def test_a_declared_map_goes_back_as_pandas_got_it(client, milvus):
    name, tags = milvus.new_name(), pa.array([[(1, "x")]], pa.map_(pa.int32(), pa.string()))
    table = pa.table({"id": [0], "vec": [vector(0)], "tags": tags})
    client.write(table, name, create={"primary_key": "id", "declared": True})
    client.write(table.to_pandas().assign(id=1), name)
    assert [row["tags"] for row in milvus.rows(name)] == [{"1": "x"}] * 2


def test_polars_categoricals_and_a_narrowed_overwrite(options, client, milvus):
    name = milvus.new_name()
    texts = {"kind": ["b", "a"], "size": ["s", "l"], "_partition": ["p1", "p2"]}
    frame = pl.DataFrame(
        {"id": [0, 1], "vec": [vector(0), vector(1)], **texts},
        schema_overrides={"kind": pl.Categorical, "size": pl.Enum(["l", "s"]), "_partition": pl.Categorical},
    )
    client.write(frame, name, create={"primary_key": "id"})
    narrowed = milvus_flight.connect(options=options | {"partitions": "p1"})
    with pytest.raises(milvus_flight.MilvusFlightError, match=r"outside the partitions \[p1\]"):
        narrowed.write(frame.head(1), name, overwrite=True)
    assert milvus.rows(name) == frame.drop("_partition").to_dicts()
    placed = client.read(name, columns=["id", "_partition"]).read_all().sort_by("id")
    assert placed.to_pylist() == frame.select("id", "_partition").to_dicts()

    with pytest.warns(milvus_flight.MilvusFlightWarning, match="go to partition _default"):
        client.write(pl.DataFrame({"id": [5], "vec": [[1.0, 2.0]]}), name, overwrite=True, replace_schema=True)
    assert milvus.rows(name) == [{"id": 5, "vec": [1.0, 2.0]}]
