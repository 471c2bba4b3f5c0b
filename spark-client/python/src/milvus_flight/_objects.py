"""Columns of Python objects, as pandas and Polars hold them, in Arrow with every value as it was.

Arrow gives a column one type: it would add each dict's keys to all the others, and make floats of the integers that lie
beside floats. So what goes into JSON travels as JSON text, and that depends on the field which the column is meant for.
"""

from __future__ import annotations

import base64
import contextlib
import datetime
import decimal
import itertools
import json
import numbers
import sys
import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pyarrow as pa

# Gives the Milvus type of the field that a column goes into, or None where the data is to decide.
FieldTypes = Callable[[str], str | None]

JSON, SPARSE, VECTOR, MAP = "JSON", "SparseFloatVector", "vector", "map"
_LISTS = (list, tuple, set, frozenset)
_to_json = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode


def to_arrow(
    name: str, objects: Iterable[Any], field_types: FieldTypes, nan_is_null: bool
) -> tuple[pa.Field, pa.Array]:
    """`nan_is_null` is for NaN within JSON, where pandas means a missing value by it."""
    values = _with_nulls(objects)
    kinds = _kinds(values)
    if len(kinds) <= 1 and not kinds & {"dict", "list", "array"} and (plain := _inferred(values)) is not None:
        return pa.field(name, plain.type), plain

    wanted = JSON if name == "$meta" else field_types(name)
    if wanted in (SPARSE, MAP):
        values = list(map(_pairs_as_dict, values))
        kinds, wanted = _kinds(values), JSON if wanted == MAP else wanted
    if kinds == {"dict"} and wanted in (SPARSE, VECTOR, None) and _are_sparse(values, certain=wanted is not None):
        array = _each(name, values, _sparse_entries, pa.map_(pa.int64(), pa.float64()))
    elif wanted != JSON and _fit_one_type(values, kinds, wanted) and (typed := _inferred(values)) is not None:
        array = typed
    elif wanted in (JSON, None):
        array = _each(name, values, _json_with_nulls if nan_is_null else _json_text, pa.large_string())
        return pa.field(name, array.type, metadata={"milvus.type": JSON}), array
    else:
        found = ", ".join(sorted({type(value).__name__ for value in values if value is not None}))
        raise ValueError(f'column "{name}" is meant for a {wanted} field, which its values ({found}) do not fit')
    return pa.field(name, array.type), array


def _with_nulls(objects: Iterable[Any]) -> list[Any]:
    """pandas marks a missing value in four ways. Within a value, NaN is a number."""
    pandas, numpy = sys.modules.get("pandas"), sys.modules.get("numpy")
    markers = (type(pandas.NA), type(pandas.NaT)) if pandas else ()
    numeric = (float, decimal.Decimal, numpy.floating if numpy else float)
    return [
        None if isinstance(value, markers) or (isinstance(value, numeric) and value != value) else value
        for value in objects
    ]


def _pairs_as_dict(value: Any) -> Any:
    """pyarrow gives pandas a map as a list of pairs. One with a key twice stays, to be refused."""
    if isinstance(value, list) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in value):
        with contextlib.suppress(TypeError):
            return entries if len(entries := dict(value)) == len(value) else value
    return value


def _kinds(values: Iterable[Any]) -> set[str]:
    return {_kind(kind) for kind in set(map(type, values)) - {type(None)}}


def _kind(kind: type) -> str:
    if kind.__name__ in ("bool", "bool_"):  # NumPy's is no subclass
        return "bool"
    if kind.__name__ == "ndarray":
        return "array"
    families: dict[str, Any] = {
        "int": numbers.Integral,
        "float": numbers.Real,
        "dict": Mapping,
        "list": _LISTS,
        "str": str,
        "bytes": (bytes, bytearray, memoryview),
        "datetime": datetime.datetime,
    }
    return next((family for family, classes in families.items() if issubclass(kind, classes)), kind.__name__)


def _fit_one_type(values: list[Any], kinds: set[str], wanted: str | None) -> bool:
    """Whether Arrow's type would keep all that a field other than JSON can tell apart."""
    present = [value for value in values if value is not None]
    if kinds == {"dict"}:
        return wanted is not None or all(value.keys() == {"indices", "values"} for value in present)
    if kinds <= {"list", "array"}:
        unchecked = (value for value in present if not _is_flat_array(value))
        kinds = _kinds(itertools.chain.from_iterable(unchecked))
        if kinds & {"dict", "list", "array"}:
            return wanted is not None  # a struct array
    return len(kinds) <= 1 or kinds in ({"int", "float"}, {"int", "Decimal"}, {"str", "bytes"})


def _is_flat_array(value: Any) -> bool:
    return not isinstance(value, _LISTS) and value.ndim <= 1 and value.dtype != object


def _inferred(values: list[Any]) -> pa.Array | None:
    """The values in the one type that Arrow finds for them, if it finds one."""
    misfit = (pa.ArrowException, OverflowError, TypeError)
    with contextlib.suppress(*misfit):
        return pa.array(values, from_pandas=False)
    # Arrow tries no unsigned type, and does not mix NumPy's.
    with contextlib.suppress(*misfit):
        plain = [value.tolist() if hasattr(value, "tolist") else value for value in values]
        return pa.array(plain, pa.uint64() if _kinds(values) == {"int"} else None, from_pandas=False)
    return None


def _are_sparse(rows: list[Any], certain: bool) -> bool:
    """Dicts of index to number. For a field that is known to be sparse, an index may be in digits."""
    present = [row for row in rows if row is not None]
    if certain:
        return not any("indices" in row for row in present)
    keys = _kinds(itertools.chain.from_iterable(present))
    weights = _kinds(itertools.chain.from_iterable(row.values() for row in present))
    return keys == {"int"} and "float" in weights and weights <= {"int", "float"}


def _sparse_entries(row: Mapping[Any, Any]) -> list[tuple[int, float]]:
    return [(int(str(index)), float(weight)) for index, weight in row.items() if weight is not None]


def _each(name: str, values: list[Any], convert: Callable[[Any], Any], kind: pa.DataType) -> pa.Array:
    converted = []
    for row, value in enumerate(values):
        try:
            converted.append(None if value is None else convert(value))
        except (TypeError, ValueError, RecursionError) as error:
            raise ValueError(f'column "{name}", row {row}: {error}') from None
    return pa.array(converted, kind)


def _json_with_nulls(value: Any) -> str:
    try:
        return _json_text(value)
    except ValueError:
        return _json_text(_without_nan(value))


def _without_nan(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nan(member) for key, member in value.items()}
    if _is_sequence(value):
        return [_without_nan(member) for member in value]
    return None if isinstance(value, numbers.Real) and value != value else value


def _is_sequence(value: Any) -> bool:
    return isinstance(value, _LISTS) or getattr(value, "ndim", 0) > 0


def _json_text(value: Any) -> str:
    try:
        return _to_json(value)
    except TypeError:
        return _beyond_json(value)


def _beyond_json(value: Any) -> str:
    """Writes what the json module lacks as the server does: see docs/types.md."""
    if isinstance(value, Mapping):
        members = (f"{_json_key(key)}:{_json_text(member)}" for key, member in value.items())
        return "{" + ",".join(members) + "}"
    if _is_sequence(value):
        return "[" + ",".join(map(_json_text, value)) + "]"
    if type(value).__name__ in ("NAType", "NaTType"):
        return "null"
    if isinstance(value, decimal.Decimal) and value.is_finite():
        return format(value, "f")
    if isinstance(value, datetime.datetime) and value.tzinfo:
        return _to_json(value.astimezone(datetime.timezone.utc).isoformat().replace("+00:00", "Z"))
    if isinstance(value, (datetime.date, datetime.time)):
        return _to_json(value.isoformat())
    if isinstance(value, (bytes, bytearray, memoryview)):
        return _to_json(base64.b64encode(value).decode())
    if isinstance(value, uuid.UUID):
        return _to_json(str(value))
    numpy_kind = getattr(getattr(value, "dtype", None), "kind", None)
    if numpy_kind == "f":
        return _to_json(float(str(value)))  # A float32 keeps its own digits, not those of the double it widens to.
    if numpy_kind == "M":
        return "null" if value != value else _to_json(str(value))
    if numpy_kind in ("b", "i", "u"):
        return _to_json(value.item())
    raise TypeError(f"JSON cannot hold the {type(value).__name__} {value!r:.40}")


def _json_key(key: Any) -> str:
    text = _json_text(key)
    return text if text.startswith('"') else _to_json(text)
