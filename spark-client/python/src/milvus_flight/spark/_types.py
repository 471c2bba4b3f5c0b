"""Schemas between Arrow and Spark, with their field metadata."""

from __future__ import annotations

import inspect
import json
from typing import Any

import pyarrow as pa
from pyspark.sql import types
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_schema


def to_spark(schema: pa.Schema) -> types.StructType:
    """Returns Spark's schema for that of a read."""
    return types.StructType([_spark_field(field) for field in schema])


def _spark_field(field: pa.Field) -> types.StructField:
    metadata = {key.decode(): value.decode() for key, value in (field.metadata or {}).items()}
    return types.StructField(field.name, _spark_type(field.type), field.nullable, metadata)


def _spark_type(kind: pa.DataType) -> types.DataType:
    if pa.types.is_fixed_size_list(kind) and pa.types.is_int8(kind.value_type):
        return types.ArrayType(types.ShortType())
    if pa.types.is_fixed_size_list(kind) or pa.types.is_list(kind):
        return types.ArrayType(_spark_type(kind.value_type))
    if pa.types.is_map(kind):
        return types.MapType(_spark_type(kind.key_type), _spark_type(kind.item_type))
    if pa.types.is_struct(kind):
        return types.StructType([_spark_field(member) for member in kind])
    if pa.types.is_fixed_size_binary(kind):
        return types.BinaryType()
    if pa.types.is_float16(kind):
        return types.FloatType()
    return from_arrow_type(kind, prefer_timestamp_ntz=True)


def to_arrow(schema: types.StructType) -> pa.Schema:
    """Returns the Arrow schema in which Spark exchanges these rows. An MLlib vector is the struct that stores it."""
    zone: dict[str, Any] = {"timezone": "UTC"} if "timezone" in inspect.signature(to_arrow_schema).parameters else {}
    plain = to_arrow_schema(schema, **zone)
    return pa.schema([field.with_metadata(_ours(column.metadata)) for field, column in zip(plain, schema, strict=True)])


def _ours(metadata: dict[str, Any]) -> dict[str, str]:
    return {
        key: value if isinstance(value, str) else json.dumps(value)
        for key, value in metadata.items()
        if key.startswith("milvus.")
    }


def conform(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """Gives a batch that was read the types of `schema`. A vector gains offsets, and its values are not copied."""
    columns = [column.cast(field.type) for column, field in zip(batch.columns, schema, strict=True)]
    return pa.RecordBatch.from_arrays(columns, schema=schema)
