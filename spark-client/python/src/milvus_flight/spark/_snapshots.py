"""One snapshot of a collection for each query of format("milvus").

Spark plans each filtered use of a DataFrame, and each load(), by itself and in any of several processes.
"""

from __future__ import annotations

import hashlib
import json

from milvus_flight._commands import Command
from milvus_flight._connection import Connection, Plan
from milvus_flight._errors import MilvusFlightError
from milvus_flight.spark._driver import Driver

_SAME_SNAPSHOT = ("collection", "database", "partitions", "method", "consistency")


def plan(connection: Connection, command: Command, driver: Driver | None) -> Plan:
    """The first plan of a query flushes, and the others are pinned to it."""
    # The mark is read before the plan is made, so a plan with a query's mark is no older than that query.
    query = driver.query() if driver and not command["backup"] else None
    if driver is None or query is None:
        return connection.plan(command)
    key = _key(connection, command)
    pinned_for, _, pinned = (driver.noted(key) or "").partition("\n")
    if pinned_for == query:
        return connection.plan({**command, "pinned": pinned})
    try:
        first = connection.plan({**command, "pin": True})
    except MilvusFlightError as error:
        if error.code != "InvalidArgument" or '"pin"' not in str(error):
            raise
        return connection.plan(command)  # An older shared server.
    if first.pinned:
        driver.note(key, f"{query}\n{first.pinned}")
    return first


def _key(connection: Connection, command: Command) -> str:
    servers = [connection.options.text("milvus.flight.uri"), connection.options.for_server()]
    identity = json.dumps([servers, [command[key] for key in _SAME_SNAPSHOT]], sort_keys=True)
    return hashlib.sha256(identity.encode()).hexdigest()
