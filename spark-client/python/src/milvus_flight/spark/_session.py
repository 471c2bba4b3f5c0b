"""What a read or write takes from its Spark session."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyspark.sql import SparkSession

from milvus_flight._connection import Connection
from milvus_flight._embedded import User
from milvus_flight._options import Options
from milvus_flight.spark._driver import is_remote

OVERWRITE_MODE = "spark.sql.sources.partitionOverwriteMode"


def connection_for(spark: SparkSession, options: Mapping[str, Any]) -> Connection:
    """Its embedded server ends with the session."""
    if is_remote(spark):
        user = User(has_ended=lambda: bool(getattr(spark, "is_stopped", False)))
    else:
        context = spark.sparkContext
        user = User([context.getConf().get("spark.local.dir") or ""], lambda: context._jsc is None)
    return Connection(Options(options), user=user)


def is_dynamic(overwrite_mode: str | None) -> bool:
    return (overwrite_mode or "").lower() == "dynamic"


def speculates(spark: SparkSession) -> bool:
    """Under speculation a first attempt can run beside, and end after, a second."""
    return str(spark.conf.get("spark.speculation", "false")).strip().lower() == "true"
