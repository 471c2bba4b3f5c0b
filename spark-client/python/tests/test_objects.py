"""Python objects in pandas and Polars columns."""

import datetime
import decimal
import json
import random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from milvus_flight._batches import as_reader, for_sending


def sent(frame, wanted=None):
    reader = as_reader(frame, lambda _: wanted)
    schema, batches = for_sending(reader.schema, reader)
    return pa.Table.from_batches(batches, schema)


def column(values, wanted=None):
    return sent(pd.DataFrame({"c": pd.Series(values, dtype=object)}), wanted)


def texts(table):
    assert table.schema.field("c").metadata == {b"milvus.type": b"JSON"}
    return table["c"].to_pylist()


def random_value(pick, depth=0):
    scalars = [None, True, 0, 1, 1.0, -2.5, 2**53 + 1, 2**70, "", "1", "é"]
    size = pick.randrange(3)
    shape = pick.choice(["scalar", "list", "dict"] if depth < 3 else ["scalar"])
    if shape == "list":
        return [random_value(pick, depth + 1) for _ in range(size)]
    if shape == "dict":
        return {key: random_value(pick, depth + 1) for key in pick.sample("abc", size)}
    return pick.choice(scalars)


@pytest.mark.parametrize("wanted", ["JSON", None])
def test_random_documents_keep_their_keys_and_the_types_of_their_values(wanted):
    pick = random.Random(1)
    for _ in range(100):
        documents = [{pick.choice("xy"): random_value(pick)} for _ in range(3)]
        assert repr([json.loads(text) for text in texts(column(documents, wanted))]) == repr(documents)


@pytest.mark.parametrize(
    ("values", "wanted", "expected"),
    [
        ([{"a": None}, {}, None, np.nan, pd.NA], None, ['{"a":null}', "{}", None, None, None]),
        ([[{"a": 1}], [{"b": 2.5}]], None, ['[{"a":1}]', '[{"b":2.5}]']),
        ([[[1], [2.5]]], None, ["[[1],[2.5]]"]),
        ([np.array([[1]]), np.array([[2.5]])], None, ["[[1]]", "[[2.5]]"]),
        ([[1, 2.5]], "JSON", ["[1,2.5]"]),
        ([[True, 2.5]], None, ["[true,2.5]"]),
        ([1, 2.5], "JSON", ["1", "2.5"]),
        ([1, "1", True, {"a": 1}], None, ["1", '"1"', "true", '{"a":1}']),
        ([[(1, "x")], [], {2: "y"}], "map", ['{"1":"x"}', "{}", '{"2":"y"}']),
        ([[(1, "x")]], "JSON", ['[[1,"x"]]']),
        ([{7: 1, 8: 0.5}], "JSON", ['{"7":1,"8":0.5}']),
        ([{np.int64(7): np.float32(0.1), "b": np.bool_(True)}], None, ['{"7":0.1,"b":true}']),
        ([{"a": np.array([[1, 2]]), "b": (np.uint64(2**63), pd.NA)}], None, [f'{{"a":[[1,2]],"b":[{2**63},null]}}']),
        ([{"a": decimal.Decimal("1.10000000000000000001")}], None, ['{"a":1.10000000000000000001}']),
        ([{"a": b"\xff", "b": datetime.date(2026, 1, 2)}], None, ['{"a":"/w==","b":"2026-01-02"}']),
        ([{"a": pd.Timestamp("2026-01-02T03:00+01:00")}], None, ['{"a":"2026-01-02T02:00:00Z"}']),
    ],
)
def test_what_goes_as_json(values, wanted, expected):
    assert texts(column(values, wanted)) == expected


@pytest.mark.parametrize(
    ("values", "wanted", "expected"),
    [
        (["a", None, np.nan], None, ["a", None, None]),
        (['{"a": 1}'], "JSON", ['{"a": 1}']),
        ([2**53 + 1, None], None, [2**53 + 1, None]),
        ([2**63, 1], None, [2**63, 1]),
        ([[0, 0.5], (1, 2)], None, [[0.0, 0.5], [1.0, 2.0]]),
        ([np.ones(1, "f4"), np.zeros(1, "f8")], None, [[1.0], [0.0]]),
        ([["a"], []], None, [["a"], []]),
        ([[float("nan")]], "Array", [[float("nan")]]),
        ([{7: 0.5}, {np.int64(9): 1}, {}], None, [[(7, 0.5)], [(9, 1.0)], []]),
        ([{"7": 1, "9": None}], "SparseFloatVector", [[(7, 1.0)]]),
        ([{"indices": [7], "values": [0.5]}], None, [{"indices": [7], "values": [0.5]}]),
        ([[{"n": 1, "vec": [0.5]}]], "Array", [[{"n": 1, "vec": [0.5]}]]),
    ],
)
def test_what_keeps_an_arrow_type(values, wanted, expected):
    table = column(values, wanted)
    assert repr(table["c"].to_pylist()) == repr(expected)
    assert not table.schema.field("c").metadata


@pytest.mark.parametrize(
    ("values", "wanted", "words"),
    [
        ([{}, {"a": float("inf")}], None, "row 1: Out of range float"),
        ([{"a": np.float32("inf")}], None, "row 0: Out of range float"),
        ([{"a": object()}], None, "row 0: JSON cannot hold the object"),
        ([1, "a"], "VarChar", r"VarChar field, which its values \(int, str\) do not fit"),
        ([True, 2.5], "Double", r"\(bool, float\) do not fit"),
        ([2**70], "Int64", "do not fit"),
        ([{1.5: 1.0}], "SparseFloatVector", "row 0"),
    ],
)
def test_what_is_refused_by_its_column(values, wanted, words):
    with pytest.raises(ValueError, match=f'column "c".*{words}'):
        column(values, wanted)


def test_nan_within_json_is_a_missing_value_only_to_pandas():
    records = pd.DataFrame({"page": [1.5, None], "url": [None, "x"]}).to_dict("records")
    nested = {"list": [float("nan"), 1], "array": np.array([np.nan, 0.1], "f4")}
    expected = ['{"page":1.5,"url":null}', '{"page":null,"url":"x"}', '{"list":[null,1],"array":[null,0.1]}']
    assert texts(column([*records, nested])) == expected
    with pytest.raises(ValueError, match='column "c", row 1: Out of range float'):
        sent(pl.DataFrame({"c": pl.Series([{}, {"a": float("nan")}], dtype=pl.Object)}))


def test_the_frame_and_its_other_columns_stay_as_they_are():
    frame = pd.DataFrame({"id": [5, 6], "c": [{"a": 1}, {}], "x": [0.5, 1.5]}).set_index("id")
    before = frame.copy()
    assert sent(frame).to_pydict() == {"c": ['{"a":1}', "{}"], "x": [0.5, 1.5], "id": [5, 6]}
    pd.testing.assert_frame_equal(frame, before)


def test_polars_objects_categoricals_and_enums():
    enum = pl.Enum(["b", "a"])
    frame = pl.DataFrame(
        {
            "c": pl.Series([{"a": 1}, {"b": 2.5}], dtype=pl.Object),
            "category": pl.Series(["a", None], dtype=pl.Categorical),
            "enums": pl.Series([["a", "b"], []], dtype=pl.List(enum)),
            "pair": pl.Series([["a", "b"], ["b", "b"]], dtype=pl.Array(enum, 2)),
            "inner": pl.Series([{"e": "a"}, {"e": "b"}], dtype=pl.Struct({"e": enum})),
        }
    )
    table = sent(frame)
    assert texts(table) == ['{"a":1}', '{"b":2.5}']
    assert table.drop_columns("c").to_pylist() == frame.drop("c").to_dicts()
