"""Turns what users have into Arrow batches of a size that travels well."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyarrow as pa

from milvus_flight import _objects

BATCH_BYTES = 2 << 20
Stream = tuple[pa.Schema, Iterator[pa.RecordBatch]]


def as_reader(data: Any, field_types: _objects.FieldTypes = lambda _: None) -> pa.RecordBatchReader:
    if isinstance(data, pa.RecordBatchReader):
        return data
    if isinstance(data, pa.RecordBatch):
        return pa.RecordBatchReader.from_batches(data.schema, [data])
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(data, pandas.DataFrame):
        data = _from_pandas(data, field_types)
    if polars and isinstance(data, polars.DataFrame) and polars.Object in data.dtypes:
        # Polars would export the objects' addresses.
        objects = {at: data.to_series(at) for at, kind in enumerate(data.dtypes) if kind == polars.Object}
        table = pa.RecordBatchReader.from_stream(data).read_all()
        data = _with_objects(table, objects, field_types, nan_is_null=False)
    if isinstance(data, pa.Table):
        return data.to_reader()
    if hasattr(data, "__arrow_c_stream__"):
        return pa.RecordBatchReader.from_stream(data)
    raise TypeError(
        f"cannot write a {type(data).__name__}: give a pyarrow Table, RecordBatch or RecordBatchReader, "
        "a pandas DataFrame, or an object with __arrow_c_stream__"
    )


def _from_pandas(frame: Any, field_types: _objects.FieldTypes) -> pa.Table:
    objects = {at: frame.iloc[:, at] for at, kind in enumerate(frame.dtypes) if kind == "object"}
    rest = frame.copy(deep=False)
    for at in objects:
        rest.isetitem(at, False)
    # An index with a name is data. One without only numbers the rows.
    table = pa.Table.from_pandas(rest, preserve_index=all(name is not None for name in frame.index.names))
    return _with_objects(table, objects, field_types, nan_is_null=True)


def _with_objects(
    table: pa.Table, objects: dict[int, Any], field_types: _objects.FieldTypes, nan_is_null: bool
) -> pa.Table:
    """Replaces the columns at those positions."""
    for at, series in objects.items():
        field, values = _objects.to_arrow(table.field(at).name, series.to_list(), field_types, nan_is_null)
        table = table.set_column(at, field, values)
    return table


def for_sending(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Stream:
    """Returns the schema to announce, and the rows in batches of at most twice BATCH_BYTES, or of one row."""
    # Each slice of a view or a dictionary would carry the values of the whole array. pyarrow cannot undo both in one
    # cast, and Polars's categories are dictionaries of views.
    for undo in (_without_view, _without_dictionary):
        plain = pa.schema([_throughout(field, undo) for field in schema])
        if plain != schema:
            schema, batches = plain, map(operator.methodcaller("cast", plain), batches)
    return plain, (piece for batch in batches for piece in _split(batch))


def _throughout(field: pa.Field, change: Callable[[pa.DataType], pa.DataType]) -> pa.Field:
    kind = field.type
    if pa.types.is_list(kind):
        return field.with_type(pa.list_(_throughout(kind.value_field, change)))
    if pa.types.is_large_list(kind):
        return field.with_type(pa.large_list(_throughout(kind.value_field, change)))
    if pa.types.is_fixed_size_list(kind):
        return field.with_type(pa.list_(_throughout(kind.value_field, change), kind.list_size))
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct([_throughout(member, change) for member in kind]))
    return field.with_type(change(kind))


def _without_view(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _without_view(kind.value_type), kind.ordered)
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else kind


def _without_dictionary(kind: pa.DataType) -> pa.DataType:
    if not pa.types.is_dictionary(kind):
        return kind
    return pa.large_string() if pa.types.is_string(kind.value_type) else kind.value_type


def _split(batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    # What an empty slice still holds, no slicing will shed.
    size = batch.nbytes - batch.slice(0, 0).nbytes if batch.num_rows > 1 else 0
    if size <= 2 * BATCH_BYTES:
        if batch.num_rows:
            yield batch
        return
    step = max(1, batch.num_rows * BATCH_BYTES // size)
    for start in range(0, batch.num_rows, step):
        yield from _split(batch.slice(start, step))  # Rows differ in size.
