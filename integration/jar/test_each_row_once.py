"""Writes that Spark repeats in part. Speculation is in test_cluster.py."""

import pytest
from collection import TASK_ROWS, each_once, numbered, summary, troubled
from session import stages


@pytest.fixture
def rows(spark):
    return numbered(spark, 0, 2 * TASK_ROWS, dim=128)


@pytest.mark.parametrize("mode", [pytest.param("insert", marks=pytest.mark.every_spark), "import"])
def test_tasks_that_die_halfway(spark, collection, rows, group, mode):
    collection.write(troubled(rows, "DieOnce"), {"milvus.write.mode": mode})
    assert sum(stage.numFailedTasks() for stage in stages(spark, group)) == 2
    assert summary(collection.read()) == each_once(0, 2 * TASK_ROWS)


def test_a_stage_that_runs_again(spark, collection, rows, group, folder):
    collection.write(troubled(rows.repartition(2, "id").sortWithinPartitions("id"), "LoseShuffle", folder / "local"))
    assert stages(spark, group)[-1].attemptId() > 0
    assert summary(collection.read()) == each_once(0, 2 * TASK_ROWS)


@pytest.mark.every_spark
def test_a_retry_into_auto_id_fails_saying_why(collection, rows):
    with pytest.raises(Exception, match=r"(?s)died on purpose\s+Spark ran the task again.*cannot retry .* auto ID"):
        collection.write(troubled(rows, "DieOnce"), {"milvus.collection.autoID": "true"})


@pytest.mark.every_spark
def test_a_stream_killed_and_restarted(spark, collection, tmp_path):
    source, checkpoint = str(tmp_path / "source"), tmp_path / "checkpoint"

    def add(start, end):
        numbered(spark, start, end, dim=128, tasks=1).write.mode("append").parquet(source)

    def run():
        stream = spark.readStream.schema("id long, text string, vec array<float>").parquet(source)
        writer = troubled(stream, "DieAlways", tmp_path).writeStream.format("milvus").options(**collection.options)
        writer.trigger(availableNow=True).start(checkpointLocation=str(checkpoint)).awaitTermination()

    add(0, 6000)
    with pytest.raises(Exception, match=r"died on purpose|Writing job aborted"):
        run()
    (tmp_path / "healed").touch()
    run()
    # As if killed after Milvus had the whole epoch, and before Spark noted it.
    for commit in (checkpoint / "commits").iterdir():
        commit.unlink()
    add(6000, 6100)
    run()
    assert summary(collection.read()) == each_once(0, 6100)


def test_a_stream_moves_a_key_whose_partition_changes(spark, collection, tmp_path):
    source = str(tmp_path / "source")
    for partition in ("open", "closed"):
        rows = numbered(spark, 0, 2, tasks=1).selectExpr("*", f"'{partition}' AS _partition")
        rows.write.mode("append").parquet(source)
        writer = spark.readStream.schema(rows.schema).parquet(source).writeStream.trigger(availableNow=True)
        writer = writer.format("milvus").options(**collection.options)
        writer.start(checkpointLocation=str(tmp_path / "checkpoint")).awaitTermination()
    assert sorted(collection.read().select("id", "_partition").collect()) == [(0, "closed"), (1, "closed")]


def test_a_stream_cannot_import(spark, collection, tmp_path):
    stream = spark.readStream.format("rate").load().selectExpr("value AS id", "array(1F, 2F) AS vec")
    writer = stream.writeStream.format("milvus").options(**collection.options | {"milvus.write.mode": "import"})
    with pytest.raises(Exception, match="imported twice"):
        writer.start(checkpointLocation=str(tmp_path)).awaitTermination()
