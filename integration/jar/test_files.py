"""The formats `milvusbinlog` and `mjson`, backups, and MilvusUtils."""

import json
import struct
import subprocess

import numpy as np
import pyarrow as pa
import pyarrow.fs
import pytest
from collection import create, each_once, numbered, summary
from service_options import variables_for


def binlog(spark, *paths, **options):
    return spark.read.format("milvusbinlog").options(**options).load([str(path) for path in paths])


def values(df):
    return [row.val for row in df.collect()]


def upload(connection, file, path):
    """In one request on a new connection, since versitygw can refuse what follows one of pyarrow's uploads."""
    s3 = pa.fs.S3FileSystem(
        access_key=connection["milvus.storage.user"],
        secret_key=connection["milvus.storage.password"],
        endpoint_override=connection["milvus.storage.endpoint"],
        region="us-east-1",
        allow_delayed_open=True,
    )
    with s3.open_output_stream(path) as target:
        target.write(file.read_bytes())


def utils(spark):
    return spark._jvm.zilliztech.spark.milvus.MilvusUtils


def milvus_options(spark, options):
    jvm = spark._jvm
    return jvm.zilliztech.spark.milvus.MilvusOptions(jvm.org.apache.spark.sql.util.CaseInsensitiveStringMap(options))


@pytest.mark.every_spark
def test_binlogs_of_each_type(spark, samples):
    folder = samples / "v1-types/data/read_binlog"

    def both(name):
        return values(binlog(spark, folder / name)), values(
            binlog(spark, folder / name, **{"milvus.read.vector.raw": "false"})
        )

    for name, rows, decode in [
        ("insert_float_vec", 100, lambda raw: np.frombuffer(raw, "<f4")),
        ("inset_f16", 12, lambda raw: np.frombuffer(raw, "<f2")),
        ("insert_bf16", 12, lambda raw: (np.frombuffer(raw, "<u2").astype("<u4") << 16).view("<f4")),
        ("insert_int8_vec", 12, lambda raw: np.frombuffer(raw, "i1")),
    ]:
        raw, arrays = both(name)
        assert len(raw) == rows
        np.testing.assert_array_equal([decode(bytes(row)) for row in raw], arrays, name)
    raw, maps = both("insert_sparse_vec")
    assert len(maps) == 10
    assert [dict(struct.iter_unpack("<If", row)) for row in raw] == maps
    assert [len(row) for row in values(binlog(spark, folder / "insert_bin_vec"))] == [2] * 100
    strings = values(binlog(spark, folder / "insert_varchar"))
    assert (len(strings), strings[0], strings[-1]) == (100, "vQPURgdaTfEp4", "Yb5iOB7FkVKESb7")
    deletes = values(binlog(spark, folder / "delta_long_pk", folder / "delta_str_pk"))
    assert [type(json.loads(row)["pk"]) for row in deletes] == [int] * 3 + [str] * 3


def test_a_folder_of_binlogs(spark, samples, tmp_path):
    segments = samples / "v1-2.5-compaction/files/insert_log/*/*/*"
    assert binlog(spark, segments / "100").count() == 65 + 69 + 61 + 60 + 73 + 68
    with pytest.raises(Exception, match="the DataFrame's schema says"):
        binlog(spark, segments).collect()
    with pytest.raises(Exception, match="there is no binlog at"):
        binlog(spark, tmp_path)
    (tmp_path / "cut").write_bytes((samples / "v1-types/data/read_binlog/insert_varchar").read_bytes()[:-40])
    with pytest.raises(Exception, match=f"{tmp_path}/cut"):
        binlog(spark, tmp_path)


def test_a_backup_needs_no_milvus(spark, samples):
    df = spark.read.format("milvus").option("milvus.backup.dir", f"{samples}/spark-milvus-1.0/data/backup_demo/").load()
    assert sorted(row.pk for row in df.select("pk").collect()) == list(range(10, 3000))


@pytest.mark.every_spark
def test_mjson_is_one_document_for_each_task(spark, tmp_path):
    df = spark.range(0, 2, 1, 2).selectExpr(
        "id + 9007199254740993 AS id",
        "array(0.1F, NULL) AS vec",
        "X'00FF' AS bits",
        "map(7, 0.5D) AS sparse",
        "named_struct('day', date'2026-01-31', 'at', timestamp'2026-01-31 01:02:03.000004', 'n', 1.50) AS doc",
        "string(NULL) AS absent",
        r"""'é"\n' AS text""",
        """'{"a": {"b": [1e400, 2]}, "c": null}' AS `$meta`""",
    )
    df.write.format("mjson").save(str(tmp_path / "out"))
    row = {
        "vec": [0.1, None],
        "bits": [0, 255],
        "sparse": {"7": 0.5},
        "text": 'é"\n',
        "a": {"b": [1e400, 2]},
        "c": None,
    }
    row["doc"] = {"day": "2026-01-31", "at": "2026-01-31T01:02:03.000004Z", "n": 1.5}
    documents = [json.loads(file.read_bytes()) for file in sorted((tmp_path / "out").glob("*.json"))]
    assert documents == [{"rows": [row | {"id": 9007199254740993 + i}]} for i in range(2)]
    with pytest.raises(Exception, match="column x holds NaN"):
        spark.sql("SELECT double('NaN') AS x").write.format("mjson").save(str(tmp_path / "bad"))


def test_an_mjson_folder_is_imported(spark, collection, connection, tmp_path):
    from pyspark.ml.functions import array_to_vector

    if "milvus.bucket" not in connection:
        pytest.skip("this Milvus is not on S3")
    rows = numbered(spark, 0, 100, tasks=3).where("id > 40")  # The first task's file has no rows.
    collection.write(rows.limit(0), create(vectors={"vec": 4}))
    rows.withColumn("vec", array_to_vector("vec")).write.format("mjson").save(str(tmp_path / "out"))
    options = milvus_options(spark, collection.options)
    with pytest.raises(Exception, match="outside its storage"):
        utils(spark).bulkInsertFromSpark(spark._jsparkSession, options, str(tmp_path / "out"), "mjson")

    path = f"{connection['milvus.bucket']}/{collection.name}"
    for file in (tmp_path / "out").iterdir():
        upload(connection, file, f"{path}/{file.name}")
    utils(spark).bulkInsertFromSpark(spark._jsparkSession, options, f"s3a://{path}", "mjson")
    assert collection.query() == [row.asDict() for row in rows.collect()]


def test_parquet_outside_milvuss_storage_is_streamed_in(spark, collection, tmp_path):
    path = str(tmp_path / "out")
    numbered(spark, 0, 50).write.parquet(path)
    options = milvus_options(spark, collection.options)
    with pytest.raises(Exception, match="NOT_FOUND"):
        utils(spark).bulkInsertFromSpark(spark._jsparkSession, options, path, "parquet")
    collection.write(numbered(spark, 50, 51))
    utils(spark).bulkInsertFromSpark(spark._jsparkSession, options, path, "Parquet")
    assert summary(collection.read()) == each_once(0, 51)


@pytest.mark.every_spark
def test_hadoop_gets_keys_for_one_bucket(spark, large, connection):
    if "milvus.bucket" not in connection:
        pytest.skip("this Milvus is not on S3")
    hadoop, bucket = spark.sparkContext._jsc.hadoopConfiguration(), f"fs.s3a.bucket.{connection['milvus.bucket']}"
    hadoop.set("fs.s3a.access.key", "the user's")
    hadoop.set(f"{bucket}.path.style.access", "the user's")
    options = milvus_options(spark, large.options)
    assert utils(spark).readMilvusCollection(spark._jsparkSession, options).count() == 10_000
    assert hadoop.get(f"{bucket}.access.key") == connection["milvus.storage.user"]
    assert hadoop.get("fs.s3a.access.key") == hadoop.get(f"{bucket}.path.style.access") == "the user's"
    with pytest.raises(Exception, match="need hadoop-aws"):
        utils(spark).configS3Storage(spark._jsparkSession, options)
    assert hadoop.get("fs.s3a.access.key") == connection["milvus.storage.user"]


def test_the_scala_helpers(spark):
    options = milvus_options(spark, {"MILVUS.URI": " https://in01-abc.aws-us-west-2.vectordb.zillizcloud.com:19530"})
    assert (options.zillizCloudInstanceID(), options.zillizCloudRegion()) == ("in01-abc", "aws-us-west-2")
    assert (options.port(), options.collectionName(), options.bucket()) == (19530, "hello_milvus", "a-bucket")
    helper = spark._jvm.zilliztech.spark.milvus.binlog.MilvusBinlogUtil
    assert list(helper.littleEndianBinaryToFloatArray(struct.pack("<2f", 1.5, -2))) == [1.5, -2]


@pytest.mark.every_spark
def test_spark_reads_an_export_with_nulls(spark, lite, binary, tmp_path):
    collection, file = lite(), tmp_path / "rows.parquet"
    df = spark.range(0, 50, 1, 1).selectExpr(
        "id",
        "array(float(id), 0.5F) AS vec",
        "map(id, 0.5F, 4000000000L, 2F) AS words",
        "if(id % 3 = 0, NULL, array(id, 1)) AS list",
        "if(id % 4 = 0, NULL, concat('row ', id)) AS text",
        "if(id % 5 = 0, NULL, id % 2 = 0) AS flag",
    )
    collection.write(df, create(vectors={"vec": 2, "words": 0}, nullable=["list", "text", "flag"], load=True))
    export = [binary, "export", collection.name, file, "--method", "query"]
    subprocess.run(export, env=variables_for(collection.connection), check=True)
    exported = spark.read.parquet(str(file))
    assert exported.orderBy("id").collect() == df.collect()
    assert exported.where("text IS NULL AND id > 10").count() == df.where("text IS NULL AND id > 10").count()
