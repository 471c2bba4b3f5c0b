"""Which type of field each column of a write is meant for."""

from __future__ import annotations

import functools

import pyarrow as pa

from milvus_flight._commands import Command
from milvus_flight._connection import Connection
from milvus_flight._objects import JSON, MAP, SPARSE, VECTOR, FieldTypes


def field_types(connection: Connection, write: Command) -> FieldTypes:
    """The answers come from the collection, or from `create` for one that is to be made. It is asked only on need."""

    @functools.cache
    def existing() -> dict[str, str]:
        fields = [] if write.get("replace_schema") else connection.fields(write)
        return {field.name: _type_of_field(field) for field in fields}

    def type_of(column: str) -> str | None:
        if fields := existing():
            in_any_case = {name.lower(): kind for name, kind in fields.items()}
            return fields.get(column) or in_any_case.get(column.lower(), JSON)  # as a dynamic field
        create = write.get("create") or {}
        named = str((create.get("types") or {}).get(column, ""))
        spelt = {kind.lower(): kind for kind in (JSON, SPARSE)}.get(named.lower(), named)
        return spelt or (VECTOR if column in (create.get("vectors") or {}) else None)

    return type_of


def _type_of_field(field: pa.Field) -> str:
    stored: str = (field.metadata or {}).get(b"milvus.type", b"").decode()
    return MAP if stored == JSON and pa.types.is_map(field.type) else stored
