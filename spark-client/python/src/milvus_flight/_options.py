"""The options of docs/options.md, read as people type them."""

from __future__ import annotations

import difflib
import json
from collections.abc import Mapping
from typing import Any

from milvus_flight._errors import warn

# The embedded server interprets these itself, defaults included.
SERVER_KEYS = (
    "milvus.host",
    "milvus.port",
    "milvus.uri",
    "milvus.rest.uri",
    "milvus.secure",
    "milvus.secure.serverName",
    "milvus.secure.serverPemPath",
    "milvus.secure.caCert",
    "milvus.secure.clientCert",
    "milvus.secure.clientKey",
    "milvus.bucket",
    "milvus.rootpath",
    "milvus.fs",
    "milvus.storage.endpoint",
    "milvus.storage.user",
    "milvus.storage.password",
    "milvus.storage.useSSL",
    "milvus.storage.region",
    "milvus.storage.addressing",
    "milvus.storage.useIAM",
    "milvus.backup.dir",
    "milvus.flight.memoryLimit",
    "zillizcloud.region",
    "zillizcloud.instanceID",
    "zillizcloud.apiUrl",
)
KEYS = (
    *SERVER_KEYS,
    "milvus.username",
    "milvus.password",
    "milvus.token",
    "zillizcloud.apiKey",
    "milvus.flight.uri",
    "milvus.flight.accessToken",
    "milvus.flight.caCert",
    "milvus.flight.clientCert",
    "milvus.flight.clientKey",
    "milvus.flight.serverName",
    "milvus.flight.compression",
    "milvus.database.name",
    "milvus.collection.name",
    "milvus.partition.name",
    "milvus.columns",
    "milvus.filter",
    "milvus.partitions",
    "milvus.read.method",
    "milvus.read.consistency",
    "milvus.read.vector.raw",
    "milvus.read.pushdown",
    "milvus.write.mode",
    "milvus.write.newKeys",
    "milvus.insertMaxBatchSize",
    "milvus.collection.primaryKeyField",
    "milvus.collection.vectorField",
    "milvus.collection.vectorDim",
    "milvus.collection.autoID",
    "milvus.collection.create",
)
DEFAULTS = {
    "milvus.username": "root",
    "milvus.password": "Milvus",
    "milvus.collection.name": "hello_milvus",
}
_BY_LOWER_CASE = {key.lower(): key for key in KEYS}


class Options:
    """Options under their documented keys, as trimmed text. A blank value counts as not given."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._values: dict[str, str] = {}
        for typed, value in given.items():
            key = _BY_LOWER_CASE.get(typed.strip().lower())
            if key is None:
                _warn_unknown(typed.strip())
            elif value is not None:
                self._values[key] = _as_text(value)

    def text(self, key: str) -> str | None:
        return self._values.get(key) or DEFAULTS.get(key)

    def word(self, key: str) -> str | None:
        text = self.text(key)
        return text and text.lower()

    def names(self, key: str) -> list[str]:
        return [name.strip() for name in (self.text(key) or "").split(",") if name.strip()]

    def flag(self, key: str) -> bool | None:
        word = self.word(key)
        if word not in (None, "true", "false"):
            raise ValueError(f"option {key} must be true or false, not {self.text(key)!r}")
        return None if word is None else word == "true"

    def number(self, key: str) -> int | None:
        text = self.text(key)
        if text is not None and not text.isdecimal():
            raise ValueError(f"option {key} must be a whole number, not {text!r}")
        return None if text is None else int(text)

    def json_object(self, key: str) -> dict[str, Any]:
        try:
            value = json.loads(self.text(key) or "{}")
        except ValueError as error:
            raise ValueError(f"option {key} must be a JSON object: {error}") from None
        if not isinstance(value, dict):
            raise ValueError(f"option {key} must be a JSON object, not {self.text(key)!r}")
        return value

    def for_server(self) -> dict[str, str]:
        """Blank values stay, since a root path can be empty."""
        return {key: self._values[key] for key in SERVER_KEYS if key in self._values}


def _as_text(value: Any) -> str:
    if isinstance(value, (bool, dict)):
        return json.dumps(value)
    if isinstance(value, (list, tuple)):
        return ",".join(value)
    return str(value).strip()


def _warn_unknown(key: str) -> None:
    # Spark adds keys of its own, so one outside our prefixes has to be a near miss.
    ours = key.lower().startswith(("milvus.", "zillizcloud."))
    for nearest in difflib.get_close_matches(key.lower(), _BY_LOWER_CASE, n=1, cutoff=0 if ours else 0.85):
        warn(f"option {key} is not known and has no effect; did you mean {_BY_LOWER_CASE[nearest]}?")
