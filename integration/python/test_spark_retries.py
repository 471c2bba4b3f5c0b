"""Whatever Spark runs again, each row is stored once, or the job fails and says why."""

import faults
import pytest
from datasets import point_frame, point_table, points
from oracle import ID, VEC
from pyspark.errors import PythonException

from milvus_flight import MilvusFlightError
from milvus_flight import spark as mf

FIRST_FAILURE = r"a task failed with RuntimeError: this task dies halfway\. Its retry was refused: .*it has auto ID"


def save(df, options):
    df.write.format("milvus").options(**options).mode("append").save()


def dying_once(spark, slot):
    faults.store(slot.options(), point_table(slot.keys[:100]))
    return faults.halfway(point_frame(spark, slot.keys), faults.die_once)


@pytest.fixture
def shuffle_lost(spark, spark_folder, slot, tmp_path):
    faults.store(slot.options(), point_table(slot.keys[:100]))
    return faults.losing_its_shuffle(point_frame(spark, slot.keys), spark_folder, tmp_path / "lost")


@pytest.fixture(scope="module")
def auto_id(milvus):
    return milvus.options_for(milvus.create({**ID, "auto_id": True}, VEC))


def test_tasks_that_die_halfway(spark, slot):
    assert mf.write_collection(dying_once(spark, slot), slot.options()) == len(slot.keys)
    slot.assert_holds(slot.keys)


def test_tasks_of_the_format_that_die_halfway(spark, data_source, slot):
    save(dying_once(spark, slot), slot.options())
    slot.assert_holds(slot.keys)


def test_a_stage_that_runs_again(shuffle_lost, slot):
    assert mf.write_collection(shuffle_lost, slot.options()) == len(slot.keys)
    slot.assert_holds(slot.keys)


def test_a_stage_of_the_format_that_runs_again_fails_and_names_the_cure(spark, data_source, shuffle_lost, slot):
    with pytest.raises(Exception, match=r"ran the writing stage again.*milvus\.write\.mode upsert"):
        save(shuffle_lost, slot.options())
    save(point_frame(spark, slot.keys), slot.options(write_mode="upsert"))
    slot.assert_holds(slot.keys)


def test_under_speculation_a_first_attempt_may_come_second(spark, slot, auto_id):
    """Spark speculates only across hosts, so the twin that got there first is played by a plain write."""
    df = point_frame(spark, slot.keys)
    faults.store(slot.options(), point_table(slot.keys))
    spark.conf.set("spark.speculation", "true")
    try:
        mf.write_collection(df, slot.options())
        with pytest.raises(MilvusFlightError, match="it has auto ID"):
            mf.write_collection(df.drop("id"), auto_id)
    finally:
        spark.conf.unset("spark.speculation")
    slot.assert_holds(slot.keys)


def test_with_auto_id_a_retry_fails_and_says_why(spark, auto_id):
    with pytest.raises(PythonException, match=FIRST_FAILURE):
        mf.write_collection(faults.halfway(point_frame(spark, range(600)).drop("id"), faults.die_once), auto_id)


def test_with_auto_id_a_retry_of_the_format_fails_and_says_why(spark, data_source, auto_id):
    with pytest.raises(Exception, match=FIRST_FAILURE):
        save(faults.halfway(point_frame(spark, range(600)).drop("id"), faults.die_once), auto_id)


def test_an_import_takes_only_the_successful_attempts_of_a_successful_job(spark, slot):
    options, df = slot.options(write_mode="import"), point_frame(spark, slot.keys)
    with pytest.raises(PythonException, match="dies halfway"):
        mf.write_collection(faults.halfway(df, faults.die_always_in_last_task), options)
    assert slot.count() == 0
    assert mf.write_collection(faults.halfway(df, faults.die_once), options) == len(slot.keys)
    slot.assert_holds(slot.keys)


def test_a_stream_that_restarts_from_its_checkpoint(spark, slot, tmp_path):
    def run():
        stream = spark.readStream.schema("id long, vec array<double>").parquet(str(tmp_path / "in")).writeStream
        if spark.version.startswith("3."):
            stream = stream.foreachBatch(lambda df, _: mf.write_collection(df, slot.options(write_mode="upsert")))
        else:
            mf.register(spark)
            stream = stream.format("milvus").options(**slot.milvus.options, path=slot.name)
        stream.option("checkpointLocation", str(tmp_path / "state")).trigger(
            availableNow=True
        ).start().awaitTermination()

    point_frame(spark, slot.keys[:300]).write.parquet(str(tmp_path / "in"))
    run()
    assert slot.count() == 300
    # As if the query had been killed after writing its epoch, and before recording that.
    for file in (tmp_path / "state" / "commits").iterdir():
        file.unlink()
    point_frame(spark, slot.keys[300:]).write.mode("append").parquet(str(tmp_path / "in"))
    run()
    slot.assert_holds(slot.keys)


def test_a_stream_moves_a_key_to_the_partition_of_its_later_row(spark, data_source, milvus, tmp_path):
    name, folder = milvus.create(ID, VEC), str(tmp_path / "in")
    milvus.client.create_partition(name, "p1")
    milvus.client.insert(name, points(range(2)), partition_name="p1")
    milvus.load(name)
    moved = point_frame(spark, range(1), 1).selectExpr("*", "'p2' AS _partition")
    moved.write.parquet(folder)
    stream = spark.readStream.schema(moved.schema).parquet(folder).writeStream.format("milvus")
    stream = stream.options(**milvus.options, checkpointLocation=str(tmp_path / "state"))
    stream.trigger(availableNow=True).start(name).awaitTermination()
    assert [milvus.rows(name, partition_names=[each]) for each in ("p1", "p2")] == [points([1]), points([0])]
