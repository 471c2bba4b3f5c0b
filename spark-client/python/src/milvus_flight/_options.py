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
    "milvus.flight.socket",
    "zillizcloud.region",
    "zillizcloud.instanceID",
    "zillizcloud.apiUrl",
)
KEYS = (
    *SERVER_KEYS,
    "milvus.username",
    "milvus.password",
    "milvus.token",
    "zillizcloud.token",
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
    "milvus.write.replaceSchema",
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
_UNPREFIXED = {key.removeprefix("milvus.").lower(): key for key in KEYS if key.startswith("milvus.")} | {
    "collection": "milvus.collection.name",
    "database": "milvus.database.name",
    "partition": "milvus.partition.name",
    "overwriteschema": "milvus.write.replaceSchema",
}
# Spark's and Delta's names, which say what is to be read or replaced.
_SPARKS = {key.lower(): key for key in ("path", "paths", "replaceWhere", "partitionOverwriteMode")}
# A job that copies from a SQL database may pass that one's options along.
_SIGNS_OF_JDBC = {"url", "dbtable", "driver", "user"}
_ALSO_JDBCS = {"host", "port", "username", "password", "database"}


class Options:
    """Options under their documented keys, as trimmed text. A blank value counts as not given."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._values: dict[str, str] = {}
        unprefixed: dict[str, str] = {}
        for typed, value in given.items():
            lower = typed.strip().lower()
            if key := _BY_LOWER_CASE.get(lower) or _SPARKS.get(lower):
                if value is not None:
                    self._values[key] = _as_text(value)
            elif lower not in _UNPREFIXED:
                _warn_unknown(typed.strip())
            elif value is not None:
                unprefixed[typed.strip()] = _as_text(value)
        jdbc_signs = sorted(_SIGNS_OF_JDBC & {typed.strip().lower() for typed in given})
        jdbcs = self._taken_for_jdbcs(jdbc_signs, unprefixed)
        for typed, text in unprefixed.items():
            key = _UNPREFIXED[typed.lower()]
            if typed.lower() not in jdbcs:
                self._take_unprefixed(typed, key, text)
            elif key not in self._values:
                warn(f"option {typed} has no effect: beside {jdbc_signs[0]} it is taken for JDBC's. Use {key}")

    def _taken_for_jdbcs(self, signs: list[str], unprefixed: Mapping[str, str]) -> set[str]:
        """pymilvus says `user` too. To pass over the database of a short name would write to its namesake."""
        short_name = self.given("path") or "collection" in map(str.lower, unprefixed)
        if signs == ["user"] and short_name and not self.given("milvus.collection.name"):
            return _ALSO_JDBCS - {"database"}
        return _ALSO_JDBCS if signs else set()

    def _take_unprefixed(self, typed: str, key: str, text: str) -> None:
        if not self._values.get(key):
            self._values[key] = text
        elif text and text != self._values[key]:
            warn(f"option {typed} has no effect, since {key} is given too and differs")

    def given(self, key: str) -> str | None:
        return self._values.get(key) or None

    def text(self, key: str) -> str | None:
        return self.given(key) or DEFAULTS.get(key)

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
    # Spark adds keys of its own, so one outside our prefixes has to be a near miss, or the end of one of ours.
    lower = key.lower()
    ours = lower.startswith(("milvus.", "zillizcloud."))
    spellings = _BY_LOWER_CASE if ours else _BY_LOWER_CASE | _UNPREFIXED
    near = [spellings[word] for word in difflib.get_close_matches(lower, spellings, n=1, cutoff=0 if ours else 0.85)]
    ending = [known for known in KEYS if known.lower().endswith(f".{lower}") and lower not in _SIGNS_OF_JDBC]
    for nearest in (ending or near)[:1]:
        warn(f"option {key} is not known and has no effect; did you mean {nearest}?")
