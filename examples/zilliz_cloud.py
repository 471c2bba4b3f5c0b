"""Spark to Zilliz Cloud: writes mjson to your bucket, and has the cloud import API load it.

The collection must exist, with an Int64 key `id`, a VarChar `text` and a vector `vec` of 4 dimensions.

    export MILVUS_OPTIONS='{
      "milvus.uri": "https://INSTANCE.REGION.vectordb.zillizcloud.com:19530", "milvus.token": "API_KEY",
      "milvus.collection.name": "docs", "zillizcloud.token": "API_KEY",
      "milvus.bucket": "my-bucket", "milvus.storage.endpoint": "https://s3.us-west-2.amazonaws.com",
      "milvus.storage.region": "us-west-2", "milvus.storage.user": "ACCESS_KEY", "milvus.storage.password": "SECRET_KEY"
    }'
    python examples/zilliz_cloud.py my-bucket/an-empty-folder
"""

import json
import os
import sys
from collections.abc import Iterable

from pyarrow import fs
from pyspark import TaskContext
from pyspark.sql import Row, SparkSession

from milvus_flight import spark as mf

folder = sys.argv[1]
options = json.loads(os.environ["MILVUS_OPTIONS"])
spark = SparkSession.builder.getOrCreate()
df = spark.range(1000).selectExpr("id", "concat('row ', id) as text", "array(float(id), 1f, 2f, 3f) as vec")


def write_mjson(rows: Iterable[Row]) -> None:
    """With the jar and hadoop-aws, as on Databricks, this is df.write.format("mjson").save(f"s3a://{folder}")."""
    bucket = fs.S3FileSystem(
        endpoint_override=options["milvus.storage.endpoint"],
        region=options.get("milvus.storage.region", "us-east-1"),
        access_key=options["milvus.storage.user"],
        secret_key=options["milvus.storage.password"],
        allow_delayed_open=True,  # one request for a small file
    )
    task = TaskContext.get()
    assert task is not None
    document = json.dumps({"rows": [row.asDict() for row in rows]})
    # A task that runs again replaces its own file.
    with bucket.open_output_stream(f"{folder}/part-{task.partitionId():05}.json") as file:
        file.write(document.encode())


df.foreachPartition(write_mjson)
print(f"Imported {mf.bulk_insert(spark, options, f's3://{folder}', 'mjson')} rows")
