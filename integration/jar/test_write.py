"""Writes, checked through Milvus's own Query where it has the types."""

import pytest
from collection import TASK_ROWS, create, each_once, numbered, summary, troubled
from session import stages


@pytest.mark.every_spark
def test_the_guides_first_example(spark, collection, connection, group):
    host, _, port = connection["milvus.uri"].rpartition(":")
    rows = [(i, letter, [float(i + j) for j in range(8)]) for i, letter in enumerate("abcd", 1)]
    if spark.version.startswith("3.3"):  # It cannot pickle a list of rows on Python 3.11.
        values = ", ".join(f"({i}L, '{text}', array({'D, '.join(map(str, vec))}D))" for i, text, vec in rows)
        df = spark.sql(f"VALUES {values} AS rows(id, text, vec)")
    else:
        df = spark.createDataFrame(rows, ["id", "text", "vec"])
    writer = (
        df.write.mode("append")
        .option("milvus.host", host.removeprefix("http://"))
        .option("milvus.port", port)
        .option("milvus.collection.name", collection.name)
        .option("milvus.collection.vectorField", "vec")
        .option("milvus.collection.vectorDim", "8")
        .option("milvus.collection.primaryKeyField", "id")
    )
    if connection.get("milvus.token", "root:Milvus") != "root:Milvus":
        writer = writer.option("milvus.token", connection["milvus.token"])
    writer.format("milvus").save()

    assert [(row["id"], row["text"], row["vec"]) for row in collection.query()] == rows
    ran = stages(spark, group)
    assert sum(stage.outputRecords() for stage in ran) == 4
    assert sum(stage.outputBytes() for stage in ran) > 4 * 8 * 8


def test_sparks_types_and_mllib_vectors(spark, collection):
    from pyspark.ml.linalg import Vectors

    vectors = [(0, Vectors.dense([1, 2, 3])), (1, Vectors.sparse(3, {2: 5.0}))]
    df = spark.createDataFrame(vectors, ["id", "vec"]).selectExpr(
        "smallint(id) AS id",
        "vec",
        "id = 1 AS flag",
        "cast(id - 1.25 AS decimal(9, 2)) AS price",
        "cast('-12345678901234567890123.45' AS decimal(30, 2)) AS huge",
        "date'2026-01-31' AS day",
        "array(id = 0, true) AS flags",
        "array(smallint(id), -2S) AS shorts",
        "array('é', '') AS words",
        "named_struct('a', array(id, NULL), 'b', if(id = 0, NULL, named_struct('c', 'x')), 'n', NULL) AS doc",
        "map('k', array(1.5D)) AS dict",
        "'kept' AS `odd.name`",
    )
    collection.write(df.drop("odd.name").limit(0), create(dynamic=True, vectors={"vec": 3}, types={"huge": "VarChar"}))
    collection.write(df)
    same = {"huge": "-12345678901234567890123.45", "day": "2026-01-31", "words": ["é", ""], "dict": {"k": [1.5]}}
    assert collection.query() == [
        {
            **same,
            "id": i,
            "vec": [[1, 2, 3], [0, 0, 5]][i],
            "flag": i == 1,
            "price": i - 1.25,
            "flags": [i == 0, True],
            "shorts": [i, -2],
            "doc": {"a": [i, None], "b": {"c": "x"} if i else None, "n": None},
            "odd.name": "kept",
        }
        for i in range(2)
    ]


def test_sparse_vectors_and_null_arrays(spark, lite):
    collection = lite()
    df = spark.range(0, 20, 1, 1).selectExpr(
        "id", "map(id, 0.5F, 4000000000L, float(id + 1)) AS vec", "if(id % 3 = 0, NULL, array(id, 1)) AS list"
    )
    collection.write(df, create(nullable=["list"], load=True))
    assert collection.read().orderBy("id").collect() == df.collect()


def test_upsert_delete_and_a_new_partition(spark, collection):
    collection.write(numbered(spark, 0, 10).selectExpr("id", "'old' AS text", "vec"), {"milvus.partition.name": "p"})
    collection.write(numbered(spark, 4, 12), {"milvus.write.mode": "Upsert", "milvus.partition.name": "p"})
    collection.write(spark.range(4), {"milvus.write.mode": "delete"})
    assert summary(collection.read({"milvus.partition.name": "p"})) == each_once(4, 12)


def test_overwrite_swaps_only_when_complete(spark, collection):
    collection.write(numbered(spark, 0, 10, dim=128))
    with pytest.raises(Exception, match="died on purpose"):
        collection.write(troubled(numbered(spark, 0, TASK_ROWS, dim=128, tasks=1), "DieAlways"), mode="overwrite")
    collection.write(collection.read().where("id >= 3"), mode="overwrite")
    assert summary(collection.read()) == each_once(3, 10)


def test_bad_rows_and_types_are_named(spark, collection):
    with pytest.raises(Exception, match="column span holds interval"):
        collection.write(numbered(spark, 0, 1).selectExpr("*", "interval 1 day AS span"))
    assert not collection.client.has_collection(collection.name)
    holed = spark.range(0, 3, 1, 1).selectExpr(
        "id", "transform(sequence(0, 99), i -> float(nullif(i + id, 101))) AS vec"
    )
    with pytest.raises(Exception, match=r'column "vec", row 2.*null'):
        collection.write(holed)
    assert not collection.client.has_collection(collection.name)


@pytest.mark.every_spark
def test_no_plan_shows_a_secret(spark, collection):
    secrets = {"zillizcloud.apiKey": "hush-1", "milvus.flight.accessToken": "hush-2", "milvus.password": "hush-3"}
    secrets["zillizcloud.token"] = "hush-5"
    secrets["milvus.token"] = collection.options.get("milvus.token", "hush-4")
    plans = spark._jsparkSession.sharedState().statusStore()
    before = plans.executionsCount()
    spark.conf.set("spark.sql.ui.explainMode", "extended")
    try:
        collection.write(numbered(spark, 0, 0), secrets | create(vectors={"vec": 4}))
        assert collection.read(secrets).collect() == []
        table = numbered(spark, 0, 1).write.format("milvus").options(**collection.options | secrets)
        table.mode("overwrite").saveAsTable(collection.name)
        assert spark.table(collection.name).count() == 1
    finally:
        spark.conf.unset("spark.sql.ui.explainMode")
    spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
    executions = plans.executionsList()
    shown = "".join(executions.apply(n).physicalPlanDescription() for n in range(before, executions.size()))
    assert "AppendData" in shown
    assert "BatchScan" in shown
    assert [secret for secret in secrets.values() if secret in shown] == []


def test_a_bare_database_takes_effect_beside_pymilvuss_user(spark, collection):
    collection.write(numbered(spark, 0, 1))
    reader = spark.read.format("milvus").options(**collection.connection, user="root", database="elsewhere")
    with pytest.raises(Exception, match="elsewhere"):
        reader.load(collection.name)
    assert reader.option("url", "jdbc:mysql:shop").load(collection.name).count() == 1
