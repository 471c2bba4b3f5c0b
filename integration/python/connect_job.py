"""A client of Spark Connect, in a process of its own as a user's is. test_spark_connect.py runs it."""

import json
import sys

from datasets import point_frame
from pyspark.sql import SparkSession

from milvus_flight import spark as mf

if __name__ == "__main__":
    remote, options, auto_id, files, start = json.load(sys.stdin)
    spark = SparkSession.builder.remote(remote).getOrCreate()

    def part(number):
        return point_frame(spark, range(start + 3 * number, start + 3 * number + 3), 1)

    mf.register(spark)
    mf.write_collection(part(0), options)
    for _ in range(2):  # as if the stage had run again
        part(1).write.format("milvus").options(**options).mode("append").save()
    part(2).write.parquet(files)
    mf.bulk_insert(spark, options, files)
    part(0).drop("id").write.format("milvus").options(**auto_id).mode("append").save()

    reads = [mf.read_collection(spark, options), spark.read.format("milvus").options(**options).load()]
    print(json.dumps([[row.asDict() for row in df.where(df.id.between(start, start + 99)).collect()] for df in reads]))
    spark.stop()
