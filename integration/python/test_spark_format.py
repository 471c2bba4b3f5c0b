"""What is peculiar to format("milvus") as a Python source."""

import pytest
from datasets import point_frame, point_table, points
from oracle import by_key

NO_TABLES = "neither the name nor the options of a table"


def sql_options(options):
    return ", ".join(f"'{key}' '{value}'" for key, value in options.items())


def test_a_catalogs_table_is_refused_and_a_view_works(spark, data_source, spark_log, options, slot):
    df, given = point_frame(spark, slot.keys[:3], 1), sql_options(options | {"collection": slot.name})
    with pytest.raises(Exception, match=NO_TABLES):
        df.write.format("milvus").options(**options).mode("overwrite").saveAsTable("orders")
    with pytest.raises(Exception, match=NO_TABLES):
        spark.sql(f"CREATE TABLE inferred USING milvus OPTIONS ({given})")
    spark.sql(f"CREATE TABLE declared (id LONG, vec ARRAY<FLOAT>) USING milvus OPTIONS ({given})")
    for statement in ("SELECT * FROM declared", "INSERT OVERWRITE declared VALUES (1, array(1F))"):
        with pytest.raises(Exception, match=NO_TABLES):
            spark.sql(statement).collect()

    spark.sql(f"CREATE TEMPORARY VIEW points USING milvus OPTIONS ({given})")
    df.where(df.id > slot.keys[0]).write.insertInto("points")
    df.limit(1).write.format("milvus").options(**slot.options()).saveAsTable("orders")
    slot.assert_holds(slot.keys[:3])
    assert by_key(row.asDict() for row in spark.table("points").where(slot.where).collect()) == points(slot.keys[:3])
    assert f"writing to {slot.name}, which the options name" in spark_log.read_text()


def test_which_queries_of_a_dataframe_see_new_rows(spark, data_source, options, client, milvus):
    name = milvus.new_name()
    df = spark.read.format("milvus").schema("id long").options(**options).load(name)
    client.write(point_table(range(2)), name, create={"primary_key": "id"})
    assert df.count() == 2
    client.write(point_table(range(2, 5)), name)
    assert df.count() == 2  # Spark does not ask the source again,
    filtered = df.where("id >= 0")
    assert len(filtered.collect()) == 5  # unless it has a filter to offer,
    client.write(point_table(range(5, 6)), name)
    assert len(filtered.collect()) == 5  # and has not planned this very query before.


def test_the_event_log_has_no_secret(spark, data_source, event_log, slot):
    secrets = {"zillizcloud.apiKey": "hush-1", "zillizcloud.token": "hush-2"}
    options = slot.options() | secrets | {"flight.clientKey": "hush-3", "password": "hush-4"}
    point_frame(spark, slot.keys[:1], 1).write.format("milvus").options(**options).mode("append").save()
    spark.read.format("milvus").options(**options).load().count()
    assert slot.name in event_log()
    assert "hush-" not in event_log()
