"""Rows of JSON as Arrow batches, with every value as it was written."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

_DYNAMIC = "$meta"
_PARTITION = "_partition"
_BATCH_ROWS = 10_000


def made_by_milvus(field: pa.Field) -> bool:
    return any(key in (field.metadata or {}) for key in (b"milvus.auto_id", b"milvus.function_output"))


def batches(name: str, content: bytes, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Takes a file of `{"rows": [...]}`, a list of rows, or a row on each line, for a collection with this schema."""
    try:
        rows = _rows(content)
    except ValueError as error:
        raise ValueError(f"{name} is not valid JSON: {error}") from None
    if not all(isinstance(row, dict) for row in rows):
        raise ValueError(f"{name} holds a row that is not a JSON object")
    for start in range(0, len(rows), _BATCH_ROWS):
        yield _batch(name, rows[start : start + _BATCH_ROWS], schema)


def _rows(content: bytes) -> list[Any]:
    text = content.decode(json.detect_encoding(content))
    try:
        document = json.loads(text) if text.strip() else []
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]
    if isinstance(document, dict) and list(document) == ["rows"]:
        document = document["rows"]
    return document if isinstance(document, list) else [document]


def _batch(name: str, rows: list[dict[str, Any]], schema: pa.Schema) -> pa.RecordBatch:
    fields = {field.name.lower(): field for field in schema} | {field.name: field for field in schema}
    if _DYNAMIC in fields:
        rows = [_gather_dynamic(row, fields) for row in rows]
    columns = {}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key) for row in rows]
        field = fields.get(key) or fields.get(key.lower())
        if field is not None and (field.metadata or {}).get(b"milvus.type") in (b"JSON", b"SparseFloatVector"):
            values = [_as_json(value) for value in values]
        try:
            columns[key] = pa.array(values)
        except (pa.ArrowException, OverflowError) as error:
            raise ValueError(f'the values of "{key}" in {name} do not fit one column: {error}') from None
    return pa.record_batch(columns)


def _gather_dynamic(row: dict[str, Any], fields: dict[str, pa.Field]) -> dict[str, Any]:
    """Dynamic keys differ in type from row to row, which columns of their own could not hold."""
    extra = {key: value for key, value in row.items() if key not in fields and key.lower() not in fields}
    if isinstance(extra.get(_PARTITION), str | None):  # It chooses the row's partition.
        extra.pop(_PARTITION, None)
    given = row.get(_DYNAMIC) or {}
    known = {key: value for key, value in row.items() if key not in extra}
    return {**known, _DYNAMIC: {**(json.loads(given) if isinstance(given, str) else given), **extra}}


def _as_json(value: Any) -> str | None:
    """A string is JSON text already, as it is to Milvus's own import."""
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
