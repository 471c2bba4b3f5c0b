"""Keeps the secrets among a data source's options out of Spark's UI and event log."""

from __future__ import annotations

from pyspark.sql import SparkSession

from milvus_flight.spark._driver import is_remote

# Plans print options. There Spark hides passwords and tokens by itself, and not these. An address may hold a password.
_KEYS = r"zillizcloud\.apiKey|clientKey|\buri|\bhost"
# Spark Connect logs each request as text, with every option in clear.
_IN_REQUEST = rf'key: "[^"]*(?i:password|token|{_KEYS})\s*"\s+value: "(?:[^"\\]++|\\.)*+"'


def hide_secrets(spark: SparkSession) -> None:
    _also_hide(spark, "spark.sql.redaction.options.regex", rf"(?i:{_KEYS})\s*$")
    if is_remote(spark):
        _also_hide(spark, "spark.sql.redaction.string.regex", _IN_REQUEST)


def _also_hide(spark: SparkSession, setting: str, pattern: str) -> None:
    hidden = spark.conf.get(setting) or ""
    if pattern not in hidden:
        spark.conf.set(setting, f"{hidden}|{pattern}" if hidden else pattern)
