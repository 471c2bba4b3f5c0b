"""Reads of rows that pymilvus wrote."""

import json
import os
from types import SimpleNamespace

import pytest
from collection import Collection, each_once, summary
from pymilvus import DataType
from session import plan_of, stages

ROWS = [
    {
        "id": i,
        "flag": i % 3 == 0,
        "tiny": i % 256 - 128,
        "small": -i,
        "medium": i * 1000,
        "single": i / 4,
        "double": i / 3,
        "text": "é😀" * (i % 4),
        "doc": {"n": i},
        "tags": [f"t{j}" for j in range(i % 3)],
        "sizes": [j - 1 for j in range(i % 4)],
        "vec": [i + j / 2 for j in range(3)],
        "extra": i,
    }
    for i in range(300)
]
LIVE = [row for row in ROWS if row["id"] not in (0, 7, 299)]


@pytest.fixture(scope="module")
def typed(spark, client, connection, names):
    schema = client.create_schema(enable_dynamic_field=True)
    schema.add_field("id", DataType.INT64, is_primary=True)
    for name, kind in [("flag", "BOOL"), ("tiny", "INT8"), ("small", "INT16"), ("medium", "INT32")]:
        schema.add_field(name, DataType[kind])
    schema.add_field("single", DataType.FLOAT)
    schema.add_field("double", DataType.DOUBLE)
    schema.add_field("text", DataType.VARCHAR, max_length=40)
    schema.add_field("doc", DataType.JSON)
    schema.add_field("tags", DataType.ARRAY, element_type=DataType.VARCHAR, max_capacity=4, max_length=8)
    schema.add_field("sizes", DataType.ARRAY, element_type=DataType.INT8, max_capacity=4)
    schema.add_field("vec", DataType.FLOAT_VECTOR, dim=3)
    made = Collection(spark, client, connection, names())
    client.create_collection(made.name, schema=schema)
    client.create_partition(made.name, "late")
    client.insert(made.name, ROWS[:200])
    client.insert(made.name, ROWS[200:], partition_name="late")
    client.delete(made.name, filter="id in [0, 7, 299]")
    assert made.read().count() == len(LIVE)  # This flushes.
    return made


def as_inserted(df):
    rows = sorted((row.asDict() for row in df.collect()), key=lambda row: row["id"])
    return [json.loads(row.pop("$meta")) | row | {"doc": json.loads(row["doc"])} for row in rows]


@pytest.mark.every_spark
def test_every_type_comes_back_in_columnar_batches(typed):
    df = typed.flushed()
    assert as_inserted(df) == LIVE
    assert df.schema.simpleString() == (
        "struct<id:bigint,flag:boolean,tiny:tinyint,small:smallint,medium:int,single:float,double:double,text:string,"
        "doc:string,tags:array<string>,sizes:array<tinyint>,vec:array<float>,$meta:string>"
    )
    assert df.schema["vec"].metadata["milvus.dim"] == "3"
    assert "ColumnarToRow" in plan_of(df)


@pytest.mark.every_spark
@pytest.mark.parametrize("socket", ["true", "false"])
@pytest.mark.parametrize("codec", ["none", "lz4", "ZSTD"])
def test_batches_on_each_route(typed, codec, socket):
    assert as_inserted(typed.flushed({"milvus.flight.compression": codec, "milvus.flight.socket": socket})) == LIVE


def test_the_python_package_gives_the_same_schema(typed, binary, monkeypatch):
    from milvus_flight.spark import read_collection

    monkeypatch.setenv("MILVUS_FLIGHT_BINARY", str(binary))
    options = typed.options | {"milvus.read.consistency": "flushed"}
    assert read_collection(typed.spark, options).schema == typed.flushed().schema


@pytest.mark.every_spark
def test_pushed_columns_filters_limit_and_count(typed, large):
    df = typed.flushed()
    narrow = df.where("id < 10 AND `$meta` LIKE '%extra%'").select("small").limit(4)
    for shown in ("ReadPath: storage", "LessThan(id,10)", "StringContains(", "PushedLimit: 4"):
        assert shown in plan_of(narrow, "formatted")
    assert "vec" not in plan_of(narrow)
    assert len({row.small for row in narrow.collect()} & set(range(-9, 0))) == 4

    counted = df.where("flag").selectExpr("count(*)", "count(1)")
    assert "PushedAggregates: [COUNT(*)]" in plan_of(counted, "formatted")
    assert tuple(counted.first()) == (99, 99)
    assert df.where("id < 0").count() == 0
    assert df.where("id % 2 = 0").count() == 149
    assert dict(df.groupBy("flag").count().collect()) == {True: 99, False: 198}
    assert df.selectExpr("1 AS one").collect() == [(1,)] * len(LIVE)
    assert large.flushed().count() == 10_000


@pytest.mark.every_spark
def test_hidden_columns_come_only_when_named(typed):
    df = typed.flushed()
    rows = df.select("id", "_segment_id", "_partition_id", "_timestamp").orderBy("id").collect()
    assert "_timestamp" not in df.columns
    assert rows[0]._segment_id != rows[-1]._segment_id
    assert rows[0]._timestamp < rows[-1]._timestamp
    assert df.where(f"_partition_id = {rows[-1]._partition_id}").count() == 99


@pytest.mark.every_spark
def test_statistics_and_task_metrics(typed, large, group):
    def size(df):
        return int(str(df._jdf.queryExecution().optimizedPlan().stats().sizeInBytes()))

    assert size(typed.flushed()) < 1 << 20
    assert 40_000_000 < size(large.flushed()) < 80_000_000
    assert summary(large.flushed()) == each_once(0, 10_000)
    ran = stages(large.spark, group)
    assert sum(stage.inputRecords() for stage in ran) == 10_000
    assert 40_960_000 < sum(stage.inputBytes() for stage in ran) < 43_000_000


def test_options_narrow_a_read(typed):
    df = typed.flushed({"milvus.columns": " vec , id", "milvus.partitions": "late", "milvus.filter": "id < 202"})
    assert sorted(map(tuple, df.collect())) == [(row["vec"], row["id"]) for row in ROWS[200:202]]
    raw = typed.flushed({"milvus.read.vector.raw": "TRUE"}).where("id = 1").first().vec
    assert memoryview(raw).cast("f").tolist() == ROWS[1]["vec"]


def test_options_as_people_type_them(typed, folder):
    options = typed.options | {"milvus.read.consistency": "Flushed", "milvus.colection.name": "other"}
    options["milvus.host"] = options.pop("milvus.uri")
    if "milvus.bucket" in options:
        options["milvus.rootpath"] = f"/{options['milvus.rootpath']}/"
    sloppy = {f" {key.upper()}": f"  {value} " for key, value in options.items()}
    assert typed.spark.read.format("milvus").options(**sloppy).load().count() == len(LIVE)
    log = (folder / "driver.log").read_text().lower()
    assert log.count("milvus.colection.name is not known and has no effect; did you mean milvus.collection.name?") == 1


def test_mistakes_are_named(typed):
    with pytest.raises(Exception, match=r"no_such_collection.*NOT_FOUND"):
        typed.read({"milvus.collection.name": "no_such_collection"})
    with pytest.raises(Exception, match=r"milvus\.read\.vector\.raw must be true or false"):
        typed.read({"milvus.read.vector.raw": "maybe"})
    with pytest.raises(Exception, match=r"did not start: .*milvus\.fs"):
        typed.read({"milvus.fs": "ftp://"})
    reader = typed.spark.read.format("milvus").options(**typed.options | {"milvus.read.consistency": "flushed"})
    with pytest.raises(Exception, match=r"has \(id bigint\), and the DataFrame's schema says \(id int\)"):
        reader.schema("id int").load().collect()


def test_a_wrong_password_is_refused_and_not_repeated(typed):
    if "MILVUS_FLIGHT_TEST_TOKEN" not in os.environ:
        pytest.skip("this Milvus has no authorization")
    with pytest.raises(Exception, match="UNAUTHENTICATED") as raised:
        typed.read({"milvus.token": "", "milvus.password": "pässword-1"})
    assert "ssword-1" not in str(raised.value)


def test_a_copy_keeps_the_schema_and_the_rows(typed, collection):
    collection.write(typed.flushed().select("*", "_timestamp"), {"milvus.collection.primaryKeyField": ""})

    def shape(name):
        described = SimpleNamespace(**typed.client.describe_collection(name))
        return described.enable_dynamic_field, [(f["name"], f["type"], f["params"]) for f in described.fields]

    assert shape(collection.name) == shape(typed.name)
    assert collection.query() == LIVE
