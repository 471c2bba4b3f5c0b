"""SQL on databases and collections."""

import re
import uuid

import pytest
from collection import TASK_ROWS, each_once, numbered, summary, troubled
from shared_server import SharedServer

KEY = "TBLPROPERTIES ('milvus.collection.primaryKeyField' = 'id')"


@pytest.fixture
def database(spark):
    name = f"milvus.jar_{uuid.uuid4().hex[:12]}"
    spark.sql(f"CREATE DATABASE {name}")
    yield name
    spark.sql(f"DROP DATABASE {name} CASCADE")
    assert name.removeprefix("milvus.") not in [row[0] for row in spark.sql("SHOW DATABASES IN milvus").collect()]


def tables(spark, database):
    return [row.tableName for row in spark.sql(f"SHOW TABLES IN {database}").collect()]


@pytest.mark.every_spark
def test_a_tables_life(spark, client, database):
    table = f"{database}.Docs"
    numbered(spark, 0, 10).createOrReplaceTempView("source")
    spark.sql(f"CREATE TABLE {table} {KEY} AS SELECT * FROM source")
    assert tables(spark, database) == ["Docs"]
    assert database.removeprefix("milvus.") in client.list_databases()
    described = [tuple(row)[:2] for row in spark.sql(f"DESCRIBE {table}").collect()]
    assert described[:3] == [("id", "bigint"), ("text", "string"), ("vec", "array<float>")]

    spark.sql(f"INSERT INTO {table} SELECT nullif(10, id + 1), 'row 10', array(10, 10, 10, 10) FROM range(1)")
    assert summary(spark.sql(f"SELECT * FROM {table} WHERE id > 1")) == each_once(2, 11)

    with pytest.raises(Exception, match="already exists"):
        spark.sql(f"CREATE TABLE {table} {KEY} AS SELECT * FROM source")
    spark.sql(f"DROP TABLE {table}")
    spark.sql(f"DROP TABLE IF EXISTS {table}")
    assert tables(spark, database) == []
    with pytest.raises(Exception, match=r"not found|cannot be found"):
        spark.sql(f"SELECT * FROM {table}")


def test_create_then_overwrite(spark, database):
    table = f"{database}.docs"
    shape = """OPTIONS ('milvus.collection.create' '{"primary_key": "id", "vectors": {"vec": 4}}')"""
    spark.sql(f"CREATE TABLE {table} (id bigint, text varchar(20), vec array<float>) {shape}")
    numbered(spark, 0, 5).writeTo(table).append()
    numbered(spark, 3, 9).createOrReplaceTempView("source")
    spark.sql(f"INSERT OVERWRITE {table} SELECT * FROM source")
    assert summary(spark.table(table)) == each_once(3, 9)


def test_a_failed_create_leaves_nothing(spark, database):
    troubled(numbered(spark, 0, TASK_ROWS, dim=128, tasks=1), "DieAlways").createOrReplaceTempView("source")
    with pytest.raises(Exception, match="died on purpose"):
        spark.sql(f"CREATE TABLE {database}.docs {KEY} AS SELECT * FROM source")
    with pytest.raises(Exception, match="dimension"):
        spark.sql(f"CREATE TABLE {database}.docs {KEY} AS SELECT * FROM source WHERE false")
    assert tables(spark, database) == []


def test_the_path_of_the_uri_is_the_database(spark, connection, collection, database, binary, folder):
    name = database.removeprefix("milvus.")
    collection.write(numbered(spark, 0, 5))
    within = {"milvus.uri": f"{connection['milvus.uri']}/{name}"}
    collection.write(numbered(spark, 5, 8), within, mode="overwrite")
    assert summary(spark.table(f"{database}.{collection.name}")) == each_once(5, 8)
    assert summary(collection.read(within)) == each_once(5, 8)
    assert summary(collection.read(within | {"milvus.database.name": "default"})) == each_once(0, 5)
    assert f"using database 'default', though the path of option milvus.uri names '{name}'" in (
        (folder / "driver.log").read_text()
    )

    with SharedServer(binary, "--milvus-uri", within["milvus.uri"]) as server:
        assert summary(collection.read({"milvus.flight.uri": server.uri})) == each_once(5, 8)
        spark.conf.set("spark.sql.catalog.shared", "zilliztech.spark.milvus.MilvusCatalog")
        spark.conf.set("spark.sql.catalog.shared.flight.uri", server.uri)
        assert summary(spark.table(f"shared.{collection.name}")) == each_once(5, 8)


def test_a_secret_that_spark_logs_is_warned_of(spark, connection, folder):
    log = folder / "driver.log"
    config = getattr(getattr(spark._jvm.org.apache.spark.internal.config, "package$"), "MODULE$")
    redacted = re.compile(config.SECRET_REDACTION_PATTERN().defaultValueString())
    for catalog, key in [("hidden", "zillizcloud.token"), ("exposed", "zillizcloud.apiKey")]:
        spark.conf.set(f"spark.sql.catalog.{catalog}", "zilliztech.spark.milvus.MilvusCatalog")
        for option, value in (connection | {key: "hush"}).items():
            spark.conf.set(f"spark.sql.catalog.{catalog}.{option}", value)
        spark.sql(f"SHOW DATABASES IN {catalog}")
        warned = f"option {key} of catalog {catalog} holds a secret" in log.read_text()
        assert warned == (redacted.search(key) is None) == (catalog == "exposed")
    assert "hush" not in log.read_text()
