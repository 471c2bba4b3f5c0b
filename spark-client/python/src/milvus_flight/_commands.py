"""The protocol's commands, from options. None stands for a key that is left out."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

from milvus_flight._errors import warn
from milvus_flight._options import Options

Command = Mapping[str, Any]

_PATH = re.compile(r"(?:([\w$-]+)\.)?([\w$-]+)")


def given(command: Command) -> dict[str, Any]:
    return {key: value for key, value in command.items() if value is not None}


def choose_database(options: Options, named: str | None = None) -> str | None:
    """The one that is named, or else the path of Milvus's URI, as in pymilvus. None leaves it to the server."""
    named = named or options.text("milvus.database.name")
    key = "milvus.uri" if options.text("milvus.uri") else "milvus.host"
    address, *unused = re.split("[?#]", options.text(key) or "", maxsplit=1)
    if any(unused):
        warn(f"what follows ? or # in option {key} has no effect: its path names the database")
    in_path = address.split("://", 1)[-1].partition("/")[2].strip("/")
    if not named and "/" in in_path:
        raise ValueError(f"the path of option {key} must be the name of a database, or be left out")
    if named and in_path and named != in_path:
        warn(f'using database "{named}", though the path of option {key} names "{in_path}"')
    return named or in_path or None


def target(options: Options, collection: str | None = None, database: str | None = None) -> dict[str, Any]:
    """Names the collection that is given, or else that of the options."""
    if collection is None:
        collection, database = _named_by(options)
    return {"collection": collection, "database": choose_database(options, database)}


def _named_by(options: Options) -> tuple[str | None, str | None]:
    """The collection, and the database if the path names one."""
    named, path = options.given("milvus.collection.name"), options.given("path") or options.given("paths")
    if not path:
        collection = options.text("milvus.collection.name")
        if not named:
            warn(f'no collection is named, so "{collection}" is used: give a path, or milvus.collection.name')
        return collection, None
    parts = _PATH.fullmatch(path)
    database, collection = parts.groups() if parts else (None, None)
    if named and named != collection:
        warn(f'using collection "{named}" of milvus.collection.name, though the path is "{path}"')
        return named, None
    if not parts:
        raise ValueError(f'the path must name one collection, as NAME or DATABASE.NAME, and "{path}" does not')
    chosen = options.given("milvus.database.name")
    if database and chosen not in (None, database):
        raise ValueError(f'the path "{path}" and milvus.database.name "{chosen}" name two databases: leave one out')
    return collection, database


def read(options: Options, collection: str | None = None, database: str | None = None) -> dict[str, Any]:
    partitions = options.names("milvus.partitions")
    if (partition := options.text("milvus.partition.name")) and partition not in partitions:
        partitions.append(partition)
    backup = options.text("milvus.backup.dir")
    return {
        **target(options, collection, database),
        "columns": options.names("milvus.columns") or None,
        "partitions": partitions or None,
        "filter": options.text("milvus.filter"),
        "method": options.word("milvus.read.method"),
        "consistency": options.word("milvus.read.consistency"),
        "raw_vectors": options.flag("milvus.read.vector.raw"),
        "backup": backup and PurePosixPath(backup).name,
        "compression": options.word("milvus.flight.compression"),
    }


def write(
    options: Options, collection: str | None = None, database: str | None = None, create_missing: bool = True
) -> dict[str, Any]:
    """Without `create_missing`, the command creates only if an option describes the collection."""
    create = _create(options)
    return {
        **target(options, collection, database),
        "partition": options.text("milvus.partition.name"),
        "mode": options.word("milvus.write.mode") or "insert",
        "create": create if create or create_missing else None,
        "new_keys": options.flag("milvus.write.newKeys"),
        "max_request_rows": options.number("milvus.insertMaxBatchSize"),
        "api_key": options.text("zillizcloud.token") or options.text("zillizcloud.apiKey"),
    }


def overwriting(options: Options, overwrite: bool, dynamic: bool = False) -> dict[str, Any]:
    """The keys of a write that say what it replaces. `dynamic` is the session's partitionOverwriteMode."""
    replace_schema = options.flag("milvus.write.replaceSchema")
    if not overwrite:
        if replace_schema:
            warn("option milvus.write.replaceSchema, or overwriteSchema, has no effect without an overwrite")
        if options.text("replaceWhere"):
            warn("option replaceWhere has no effect: this write adds to the collection")
        return {"overwrite": False}
    if options.text("replaceWhere"):
        raise ValueError(
            "option replaceWhere is not supported, since an overwrite replaces the whole collection. To replace some "
            "rows, append with milvus.write.mode upsert, and remove the others with milvus.write.mode delete"
        )
    mode = options.word("partitionOverwriteMode") or ("dynamic" if dynamic and not replace_schema else "static")
    if mode not in ("static", "dynamic"):
        raise ValueError(f"option partitionOverwriteMode must be static or dynamic, not {mode!r}")
    scope = {
        "partitions": options.names("milvus.partitions") or None,
        "filter": options.text("milvus.filter"),
        "written_partitions": mode == "dynamic" or None,
    }
    return {"overwrite": True, "replace_schema": replace_schema or None, "overwrite_only": given(scope) or None}


def _create(options: Options) -> dict[str, Any]:
    create: dict[str, Any] = {}
    if key := options.text("milvus.collection.primaryKeyField"):
        create["primary_key"] = key
    if (auto_id := options.flag("milvus.collection.autoID")) is not None:
        create["auto_id"] = auto_id
    if vector := options.text("milvus.collection.vectorField"):
        create["vectors"] = {vector: options.number("milvus.collection.vectorDim") or 0}
    return {**create, **options.json_object("milvus.collection.create")}
