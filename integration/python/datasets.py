"""Collections that pymilvus fills, and tables to write."""

import random
from dataclasses import dataclass

import pyarrow as pa
from oracle import ID, VEC
from pymilvus import DataType

TEXTS = ["", "a", "ab", "Ab", "it's", 'say "hi"', "back\\slash", "50%", "a_b", "é", "日本語", "🙂", "two\nlines"]


@dataclass
class Filled:
    name: str
    rows: list  # as Milvus's Query gives them


def field(name, datatype, **more):
    return {"field_name": name, "datatype": datatype, **more}


def every_type(milvus):
    """Each scalar type of Milvus 2.3, in two partitions, after an upsert, a delete and a re-insert."""
    name = milvus.create(
        ID,
        field("flag", DataType.BOOL),
        field("tiny", DataType.INT8),
        field("small", DataType.INT16),
        field("year", DataType.INT32),
        field("big", DataType.INT64),
        field("ratio", DataType.FLOAT),
        field("score", DataType.DOUBLE),
        field("text", DataType.VARCHAR, max_length=40),
        field("doc", DataType.JSON),
        field("tags", DataType.ARRAY, element_type=DataType.VARCHAR, max_capacity=3, max_length=20),
        VEC,
        dynamic=True,
    )
    pick = random.Random(1)

    def row(key):
        return {
            "id": key,
            "flag": pick.random() < 0.5,
            "tiny": pick.choice([-128, -1, 0, 127]),
            "small": pick.randint(-32768, 32767),
            "year": pick.randint(2015, 2025),
            "big": pick.choice([-(2**63), 2**53, 2**53 + 1, 2**63 - 1]),
            "ratio": pick.choice([0.1, 0.5, -0.0, 0.0, 3e38]),
            "score": pick.uniform(-1, 1),
            "text": pick.choice(TEXTS),
            "doc": {"n": key, "inner": {"text": pick.choice(TEXTS)}},
            "tags": pick.sample(TEXTS, pick.randint(1, 3)),
            "vec": [pick.gauss(0, 1) for _ in range(4)],
            **pick.choice([{}, {"colour": "red"}, {"colour": 7, "sizes": [1, 2]}]),
        }

    milvus.client.create_partition(name, "late")
    milvus.client.insert(name, [row(key) for key in range(400)])
    milvus.client.insert(name, [row(key) for key in range(400, 500)], partition_name="late")
    milvus.client.upsert(name, [row(key) for key in range(0, 400, 10)])
    milvus.client.delete(name, ids=list(range(0, 500, 7)))
    milvus.client.insert(name, [row(7)])
    return Filled(name, milvus.rows(name))


def newer_types(lite):
    """Nulls and sparse vectors, which Milvus 2.3 lacks."""
    name = lite.create(
        ID,
        field("flag", DataType.BOOL, nullable=True),
        field("year", DataType.INT32, nullable=True),
        field("score", DataType.DOUBLE, nullable=True),
        field("text", DataType.VARCHAR, max_length=40, nullable=True),
        field("words", DataType.SPARSE_FLOAT_VECTOR),
        VEC,
    )
    pick = random.Random(2)
    choices = {"flag": [True, False], "year": [2019, 2020, 2021], "score": [-0.5, 0.0, 0.1], "text": TEXTS[:6]}
    rows = [
        {"id": key, "words": {key: 0.5, 4_000_000: 2.0}, "vec": vector(key)}
        | {column: pick.choice([None, *values]) for column, values in choices.items()}
        for key in range(100)
    ]
    lite.client.insert(name, rows)
    return Filled(name, lite.rows(name))


def vector(key):
    return [float(key), key + 0.5, -float(key), 1.0]


def points(keys):
    return [{"id": key, "vec": vector(key)} for key in keys]


def point_table(keys):
    return pa.Table.from_pylist(points(keys), pa.schema({"id": pa.int64(), "vec": pa.list_(pa.float32(), 4)}))


def point_frame(spark, keys, partitions=2):
    vec = "array(double(id), id + 0.5d, -double(id), 1d) as vec"
    return spark.range(keys.start, keys.stop, keys.step, partitions).selectExpr("id", vec)


class Slot:
    """A range of keys, in a collection of points that is loaded already: loading one for each test takes seconds."""

    def __init__(self, milvus, name, keys):
        self.milvus, self.name, self.keys = milvus, name, keys
        self.where = f"id >= {keys.start} and id < {keys.stop}"

    def options(self, **more):
        return self.milvus.options_for(self.name, **more)

    def count(self):
        return self.milvus.count(self.name, self.where)

    def assert_holds(self, keys):
        count = self.count()
        assert count == len(keys), f"Milvus counts {count} rows, and {len(keys)} were written"
        assert self.milvus.rows(self.name, self.where) == points(keys)
