"""Jobs of the DataFrame API."""

import contextlib
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from jobs.routes import Functions
from jobs.rows import collected, expected, frame
from jobs.table import PARQUET, job

NO_OPTIONS = {PARQUET: "it has no such options"}
OUTSIDE_P1 = r"outside the partitions \[p1\]"


@job(every_spark=True)
def the_path_names_the_table(on):
    customers, orders = on.new_name(), on.new_name()
    on.write(frame(on, range(3), "customer"), customers)
    on.write(frame(on, range(5, 7), "order"), orders, mode="overwrite")
    assert on.stored(customers) == expected(range(3), "customer")
    assert collected(on.read(orders)) == expected(range(5, 7), "order")


@job(cannot={PARQUET: "it has no databases and no default name"})
def the_path_names_the_database_and_the_default_name_warns(on):
    database = on.new_database()
    with on.warns("hello_milvus"):
        on.write(frame(on, range(2)), None, {"database": database})
    on.write(frame(on, range(2, 4)), f"{database}.hello_milvus")
    assert on.stored(f"{database}.hello_milvus") == expected(range(4))


@job(cannot=NO_OPTIONS)
def options_need_no_prefix_and_a_prefixed_name_wins(on):
    name, passed_over = on.new_name(), on.new_name()
    with on.warns(passed_over):
        on.write(frame(on, range(4)), passed_over, {"milvus.collection.name": name})
    on.write(frame(on, range(2, 4), "new"), None, {"collection": name, "write.mode": "upsert"})
    assert on.stored(name) == expected(range(2)) + expected(range(2, 4), "new")
    assert not on.milvus.client.has_collection(passed_over)
    narrowed = on.read(None, {"collection": name, "columns": "id", "filter": "id > 2"})
    assert collected(narrowed) == [{"id": 3}]


def in_two_partitions(on):
    """Keys 0 to 3 in p1 and 4 to 7 in p2."""
    name = on.new_name()
    on.write(with_partitions(frame(on, range(8))), name)
    return name


def with_partitions(df):
    return df.selectExpr("*", "if(id < 4, 'p1', 'p2') AS _partition")


def assert_partitions(on, name, first, second):
    assert (on.stored(name, "p1"), on.stored(name, "p2")) == (first, second)
    assert on.stored(name) == first + second


@job(every_spark=True)
def a_column_names_each_rows_partition(on):
    name = on.once(in_two_partitions)
    assert_partitions(on, name, expected(range(4)), expected(range(4, 8)))
    found = collected(on.read_columns(name, "id", "_partition"))
    assert found == [{"id": key, "_partition": "p1" if key < 4 else "p2"} for key in range(8)]


@job(cannot={PARQUET: "it has no upsert"})
def a_read_that_is_changed_and_upserted_leaves_each_key_once(on):
    name, upsert = in_two_partitions(on), {"write.mode": "upsert"}
    placed = on.read_columns(name, "id", "vec", "_partition")
    on.write(placed.selectExpr("*", "'new' AS text"), name, upsert)
    assert_partitions(on, name, expected(range(4), "new"), expected(range(4, 8), "new"))

    text = "newer"
    try:
        on.write(on.read(name).selectExpr("id", "'newer' AS text", "vec"), name, upsert)
    except Exception as refusal:
        if "_partition" not in str(refusal):
            raise
        text = "new"
    assert on.stored(name) == expected(range(8), text)


@job(cannot={PARQUET: "it honours a dynamic overwrite, and passes over the other options"})
def an_overwrite_that_is_narrowed_destroys_nothing_else(on):
    name, new = on.once(in_two_partitions), frame(on, range(2), "new")
    for options, words in [
        ({"milvus.partitions": "p1"}, OUTSIDE_P1),
        ({"milvus.filter": "id < 4"}, "do not match the filter"),
        ({"replaceWhere": "id < 4"}, "replaceWhere is not supported"),
    ]:
        with pytest.raises(Exception, match=words):
            on.write(new, name, options, "overwrite")
    with on.setting("spark.sql.sources.partitionOverwriteMode", "dynamic"), pytest.raises(Exception, match=OUTSIDE_P1):
        on.write(with_partitions(new), name, mode="overwrite")
    assert_partitions(on, name, expected(range(4)), expected(range(4, 8)))


@job(cannot={PARQUET: "its partitions are the write's, not the table's"})
def a_dynamic_overwrite_spares_a_partition_keys_other_values(on):
    name = on.new_name()
    on.write(frame(on, range(2)), name, {"collection.create": '{"partition_key": "text"}'})
    refused = pytest.raises(Exception, match='whose "text" is "old"')
    with on.setting("spark.sql.sources.partitionOverwriteMode", "dynamic"), refused:
        on.write(frame(on, range(2, 4), "new"), name, mode="overwrite")
    assert on.stored(name) == expected(range(2))


@job()
def a_dynamic_overwrite_of_every_partition(on):
    name = in_two_partitions(on)
    on.write(with_partitions(frame(on, range(3, 5), "new")), name, {"partitionOverwriteMode": "dynamic"}, "overwrite")
    assert_partitions(on, name, expected([3], "new"), expected([4], "new"))


@job(every_spark=True)
def re_embedding_changes_the_dimension_and_the_columns(on):
    name = on.new_name()
    on.write(frame(on, range(4)), name)
    wider = frame(on, range(3), dim=5).selectExpr("id", "vec", "'v2' AS model")
    on.write(wider, name, {"overwriteSchema": "true"}, "overwrite")
    assert on.stored(name) == [{"id": key, "vec": [float(key)] * 5, "model": "v2"} for key in range(3)]


@job(cannot={PARQUET: "it has no dynamic fields and no hidden columns"})
def a_column_replaces_its_dynamic_key_and_a_renamed_timestamp_stays(on):
    name, copy = on.new_name(), on.new_name()
    on.write(frame(on, range(2)).selectExpr("*", """'{"page": 1, "url": "x"}' AS `$meta`"""), name)
    read = on.read_columns(name, "id", "text", "vec", "$meta", "_timestamp")
    on.write(read.drop("_timestamp").withColumn("page", read.id + 5), name, {"write.mode": "upsert"})
    assert on.stored(name) == [row | {"page": row["id"] + 5, "url": "x"} for row in expected(range(2))]

    read = on.read_columns(name, "id", "vec", "_timestamp").withColumnRenamed("_timestamp", "seen")
    on.write(read, copy)
    assert on.stored(copy) == collected(read)


@job(every_spark=True)
def a_random_split_has_no_row_on_both_sides(on):
    # Enough bytes for several tasks, though the keys alone would not fill one.
    name, rows, noise = on.new_name(), 3500, "transform(sequence(1, 1024), i -> float(hash(id, i))) AS vec"
    on.write(on.spark.range(0, rows, 1, 2).selectExpr("id", noise), name, {"collection.create": '{"load": true}'})
    for method in ("storage", "query"):
        df = on.read(name, {"read.method": method}).selectExpr("*", "rand(1) AS r")
        assert df.rdd.getNumPartitions() > 1
        training = [row.id for row in df.where("r < 0.8").selectExpr("id", "vec[0]").collect()]
        test = [row.id for row in df.where("r >= 0.8").select("id").collect()]
        assert sorted(training + test) == list(range(rows))


@job(cannot={PARQUET: "its DataFrame lists the files once"}, every_spark=True)
def one_query_sees_one_snapshot_during_inserts(on):
    name = on.new_name()
    on.write(frame(on, range(2)), name)
    with inserting(on, name, first_key=2):
        df = on.read(name).where("id >= 0")
        again = df if isinstance(on, Functions) else on.read(name).where("id > -2")
        uses = df.selectExpr("id", "0 AS use").union(again.selectExpr("id", "size(vec)"))
        uses = uses.union(df.where("text != ''").selectExpr("id", "length(text)"))
        counts = [row["count"] for row in uses.groupBy("use").count().collect()]
    assert len(counts) == 3
    assert counts[0] == counts[1] == counts[2] > 2


@contextlib.contextmanager
def inserting(on, name, first_key):
    """Milvus gets row after row, from before the block until its end."""
    keys, stop = itertools.count(first_key), threading.Event()

    def insert():
        on.milvus.client.insert(name, expected([next(keys)]))

    def go_on():
        while not stop.wait(0.02):
            insert()

    insert()
    with ThreadPoolExecutor(1) as pool:
        inserts = pool.submit(go_on)
        try:
            yield
        finally:
            stop.set()
        inserts.result()


@job()
def a_new_read_sees_new_rows(on):
    name = on.new_name()
    on.write(frame(on, range(2)), name)
    assert collected(on.read(name).where("id >= 0")) == expected(range(2))
    on.write(frame(on, range(2, 4)), name)
    assert collected(on.read(name).where("id >= 0")) == expected(range(4))


@job(cannot={PARQUET: "it makes no keys"}, every_spark=True)
def with_auto_id_and_retries_a_bad_row_is_named(on):
    df = on.spark.range(0, 3, 1, 1).selectExpr("array_repeat(float(id), if(id = 2, 3, 2)) AS vec")
    with pytest.raises(Exception, match="got 3 values, want dimension 2"):
        on.write(df, on.new_name(), {"milvus.collection.autoID": "true"})
