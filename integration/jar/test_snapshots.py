"""One query sees a collection at one moment, and the next query sees it anew."""

import json

import pyarrow as pa
import pytest
from collection import numbered
from scripted_server import ScriptedServer, batch_of
from session import plan_of

pytestmark = pytest.mark.every_spark

CTE = "WITH g AS (SELECT id, count(*) AS n FROM t GROUP BY id)"
QUERIES = {
    f"{CTE} SELECT sum(a.n + b.n + c.n) FROM g a JOIN g b USING (id) JOIN g c USING (id)": 9,
    "SELECT count(a.id) FROM t a JOIN t b USING (id) WHERE a.id > 1": 2,
    "SELECT sum(id) FROM t WHERE id > (SELECT min(id) FROM t) AND id IN (SELECT id + 1 FROM again)": 5,
}


@pytest.fixture
def server(spark):
    """It serves the view `t`, and under `again` a second `load` of the same collection."""
    rows = pa.record_batch({"id": [1, 2, 3]})
    with ScriptedServer(rows.schema) as scripted:
        scripted.about = {"pinned": "that moment"}
        scripted.endpoints = [lambda _: [rows[:1]], lambda _: [rows[1:]]]
        for view, raw in [("t", "false"), ("again", "true")]:
            options = {"flight.uri": scripted.uri, "read.pushdown": "false", "read.vector.raw": raw}
            spark.read.format("milvus").options(**options).load("docs").createOrReplaceTempView(view)
        yield scripted


def test_a_query_flushes_once(spark, server):
    for query, answer in QUERIES.items():
        server.calls.clear()
        assert spark.sql(query).collect() == [(answer,)]
        first, *others = [command for call, command in server.calls if call == "plan"]
        assert first["pin"]
        assert [command["pinned"] for command in others] == ["that moment"] * ("again" in query)


def test_spark_reuses_the_exchanges_of_equal_scans(spark, server):
    df = spark.sql(next(iter(QUERIES)))
    df.collect()
    assert "ReusedExchange" in plan_of(df)
    for _ in server.endpoints:
        assert server.stream_ended.acquire(timeout=60)
    assert not server.stream_ended.acquire(blocking=False)


def test_a_server_that_cannot_pin_still_serves(spark, folder):
    class Older(ScriptedServer):
        def get_flight_info(self, context, descriptor):
            if "pin" in json.loads(descriptor.command):
                raise pa.ArrowInvalid('the command has an unknown key "pin"')
            return super().get_flight_info(context, descriptor)

    with Older() as older:
        older.endpoints = [lambda _: [batch_of(7)]]
        assert spark.read.format("milvus").option("flight.uri", older.uri).load("docs").collect() == [(7, b"")]
    assert "too old to give one query one snapshot" in (folder / "driver.log").read_text()


def test_rows_that_come_while_a_query_is_planned_are_in_none_of_its_scans(spark, collection):
    collection.write(numbered(spark, 0, 3), {"partition": "p"})
    table = spark.table(f"milvus.{collection.name}")
    loads = [
        collection.read({"partitions": "p"}),
        collection.read({"read.consistency": "strong"}).where("text != ''"),
        table,
    ]
    query = loads[0].select("id").union(loads[1].select("id")).union(loads[2].selectExpr("bigint(vec[0])"))
    query._jdf.queryExecution().optimizedPlan().collectLeaves().head().stats()  # This plans the first scan alone.
    collection.write(numbered(spark, 3, 4), {"partition": "p"})
    assert sorted(row.id for row in query.collect()) == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert query.count() == 12


def test_each_write_of_one_dataframe_reads_anew(spark, collection, tmp_path):
    collection.write(numbered(spark, 0, 1))
    df = collection.read()
    for rows in (1, 2):
        df.write.mode("overwrite").parquet(str(tmp_path))
        assert spark.read.parquet(str(tmp_path)).count() == rows
        collection.write(numbered(spark, rows, rows + 1))
