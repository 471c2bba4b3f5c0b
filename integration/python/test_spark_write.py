"""Writing from Spark."""

import demo
import faults
import pytest
from datasets import point_frame, points
from pyspark.errors import PythonException
from pyspark.ml.linalg import Vectors

from milvus_flight import MilvusFlightError
from milvus_flight import spark as mf


def last_line(caught):
    return str(caught.value).strip().splitlines()[-1]


def test_the_guides_first_example(spark, milvus):
    name = milvus.new_name()
    rows = [(key, text, [key + step / 8 for step in range(8)]) for key, text in enumerate("abcd", 1)]
    described = milvus.options_for(
        name, collection_vectorField="vec", collection_vectorDim="8", collection_primaryKeyField="id"
    )
    assert mf.write_collection(spark.createDataFrame(rows, ["id", "text", "vec"]), described) == 4
    assert [(row["id"], row["text"], row["vec"]) for row in milvus.rows(name)] == rows


def test_a_copy_is_the_same_collection(spark, milvus, typed):
    copy = milvus.new_name()
    mf.write_collection(mf.read_collection(spark, milvus.options_for(typed.name)), milvus.options_for(copy))
    assert milvus.fields(copy) == milvus.fields(typed.name)
    assert milvus.rows(copy) == typed.rows


def test_the_demo(spark, milvus, capsys):
    """It inserts, upserts, deletes, reads and compares."""
    demo.run(spark, milvus.options_for(milvus.new_name()), rows=700)
    assert "all 600 live rows came back once, every value right" in capsys.readouterr().out


def test_mllib_vectors_in_columns_of_any_order_and_case(spark, slot):
    first, second = slot.keys[:2]
    rows = [(Vectors.dense(1, 2, 3, 4), first), (Vectors.sparse(4, {2: 0.5}), second)]
    mf.write_collection(spark.createDataFrame(rows, ["VEC", "Id"]), slot.options())
    expected = [{"id": first, "vec": [1, 2, 3, 4]}, {"id": second, "vec": [0, 0, 0.5, 0]}]
    assert slot.milvus.rows(slot.name, slot.where) == expected


def test_bad_input_is_explained_on_the_last_line(spark, slot):
    df = point_frame(spark, slot.keys[:3], 1)
    for vec, words in [
        ("slice(vec, 1, if(id % 10 = 2, 3, 4))", "got 3 values, want dimension 4"),
        ("transform(vec, x -> if(id % 10 = 2, double('NaN'), x))", "NaN"),
    ]:
        with pytest.raises(PythonException) as caught:
            mf.write_collection(df.selectExpr("id", f"{vec} as vec"), slot.options())
        assert last_line(caught).startswith('milvus_flight.MilvusFlightError: column "vec", row 2')
        assert words in last_line(caught)
        assert last_line(caught).endswith("0 rows were stored before this failure")

    # What the columns alone show fails before any task runs.
    with pytest.raises(MilvusFlightError, match=r'no field for column "a\.b"'):
        mf.write_collection(df.withColumn("a.b", df.id), slot.options())
    with pytest.raises(MilvusFlightError, match=r"milvus\.collection\.primaryKeyField"):
        mf.write_collection(df, slot.milvus.options_for(slot.milvus.new_name()))
    assert mf.write_collection(df.limit(0), slot.options()) == 0
    assert slot.count() == 0


def test_a_job_that_stored_nothing_leaves_no_collection(spark, milvus):
    name = milvus.new_name()
    options = milvus.options_for(name) | {"milvus.collection.primaryKeyField": "id"}
    df = point_frame(spark, range(3), 1).selectExpr("id", "vec", "nullif(id, 2) as note")
    with pytest.raises(PythonException, match="neither nullable"):
        mf.write_collection(df, options)
    assert not milvus.client.has_collection(name)


def test_an_overwrite_is_all_or_nothing(spark, milvus):
    name = milvus.new_name()
    options = milvus.options_for(name, collection_primaryKeyField="id")
    mf.write_collection(point_frame(spark, range(10)), options)
    new = point_frame(spark, range(5, 605))
    with pytest.raises(PythonException, match="dies halfway"):
        mf.write_collection(faults.halfway(new, faults.die_always_in_last_task), options, overwrite=True)
    assert milvus.rows(name) == points(range(10))
    assert mf.write_collection(new, options, overwrite=True) == 600
    assert milvus.rows(name) == points(range(5, 605))


def test_the_format_appends_and_overwrites(spark, data_source, milvus):
    name = milvus.new_name()
    options = milvus.options_for(name, collection_primaryKeyField="id")
    point_frame(spark, range(10)).write.format("milvus").options(**options).mode("append").save()
    assert milvus.rows(name) == points(range(10))

    writer = spark.createDataFrame([(3, Vectors.dense(1, 2, 3, 4))], ["id", "vec"]).write.format("milvus")
    writer.options(**options).mode("overwrite").save()
    assert milvus.rows(name) == [{"id": 3, "vec": [1, 2, 3, 4]}]
