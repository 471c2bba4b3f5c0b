"""What only the driver's JVM knows, for this process and for those beside it in which Spark runs a data source.

Spark Connect gives no way into that JVM, so there is no Driver there.
"""

from __future__ import annotations

import contextlib
import re
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import SparkSession

# Each session's notes: a map in the JVM, which lasts as long as its proxy here.
_notes: weakref.WeakKeyDictionary[SparkSession, Any] = weakref.WeakKeyDictionary()
# One of these counts up with each new query, and the other each time that one is run.
_QUERY_COUNTERS = (("QueryExecution", "_nextExecutionId"), ("SQLExecution", "_nextExecutionId"))


def is_remote(spark: SparkSession) -> bool:
    return type(spark).__module__.startswith("pyspark.sql.connect")


@dataclass(frozen=True)
class Driver:
    port: int
    secret: str = field(repr=False)
    notes_id: str

    @classmethod
    def of(cls, spark: SparkSession) -> Driver | None:
        if is_remote(spark):
            return None
        gateway = spark.sparkContext._gateway
        assert gateway is not None
        if spark not in _notes:
            _notes[spark] = gateway.jvm.java.util.concurrent.ConcurrentHashMap()
            _notes[spark].put("session", spark._jsparkSession)
        return cls(gateway.gateway_parameters.port, gateway.gateway_parameters.auth_token, _notes[spark]._target_id)

    def ran_again(self, stage: int) -> bool:
        with self._gateway() as gateway:
            status = _settled_context(gateway).statusTracker().getStageInfo(stage)
            return bool(status.isDefined() and status.get().currentAttemptId() > 0)

    def first_failure(self, stage: int) -> str | None:
        """Why the first of a stage's tasks to fail did, without the stack."""
        with self._if_possible() as gateway:
            jvm = gateway.jvm
            failed = jvm.java.util.Collections.singletonList(jvm.org.apache.spark.status.api.v1.TaskStatus.FAILED)
            store = _settled_context(gateway).statusStore()
            tasks = store.taskList(stage, 0, 0, 1, jvm.scala.Option.empty(), True, failed)
            return _without_stacks(tasks.head().errorMessage().get())
        return None

    def setting(self, key: str) -> str | None:
        """The session's, as it is now."""
        with self._if_possible() as gateway:
            return str(self._notes(gateway).get("session").conf().get(key))
        return None

    def query(self) -> str | None:
        """A mark that stays the same only while Spark starts no other query."""
        with self._if_possible() as gateway:
            execution = gateway.jvm.org.apache.spark.sql.execution
            return " ".join(_counter(getattr(execution, f"{owner}$"), name) for owner, name in _QUERY_COUNTERS)
        return None

    def write_callers(self) -> set[str]:
        """Where the writes that are being planned came from: "save", "saveAsTable" or "other", such as SQL."""
        from py4j.java_gateway import get_method

        threads: list[str] = []
        with self._if_possible() as gateway:
            java = gateway.jvm.java
            stacks = java.util.ArrayList(get_method(java.lang.Thread.getAllStackTraces(), "values")())
            threads = java.util.Arrays.deepToString(stacks.toArray()).split("], [")
        planning = (stack for stack in threads if ".createWriteInfoInPython(" in stack)
        callers = (re.search(r"DataFrameWriter\.(save|saveAsTable)\(", stack) for stack in planning)
        return {caller[1] if caller else "other" for caller in callers}

    def note(self, key: str, text: str) -> None:
        with self._if_possible() as gateway:
            self._notes(gateway).put(key, text)

    def noted(self, key: str) -> str | None:
        with self._if_possible() as gateway:
            text: str | None = self._notes(gateway).get(key)
            return text
        return None

    def _notes(self, gateway: Any) -> Any:
        from py4j.java_gateway import JavaObject

        # Otherwise py4j would let the map go with this proxy.
        gateway.gateway_property.enable_memory_management = False
        notes = JavaObject(self.notes_id, gateway._gateway_client)
        gateway.gateway_property.enable_memory_management = True
        return notes

    @contextlib.contextmanager
    def _gateway(self) -> Iterator[Any]:
        from py4j.java_gateway import GatewayParameters, JavaGateway  # Spark Connect's client has no py4j.

        gateway = JavaGateway(gateway_parameters=GatewayParameters(port=self.port, auth_token=self.secret))
        try:
            yield gateway
        finally:
            gateway.close()

    @contextlib.contextmanager
    def _if_possible(self) -> Iterator[Any]:
        """For what Spark does not promise to keep: if it is gone, the block just ends."""
        from py4j.protocol import Py4JError

        with contextlib.suppress(Py4JError), self._gateway() as gateway:
            yield gateway


def _settled_context(gateway: Any) -> Any:
    from py4j.protocol import Py4JJavaError

    context = gateway.jvm.org.apache.spark.SparkContext.getOrCreate()
    # The status lags behind the scheduler. A busy driver's queue may never be empty, and the wait times out.
    with contextlib.suppress(Py4JJavaError):
        context.listenerBus().waitUntilEmpty()
    return context


def _without_stacks(report: str) -> str:
    words = report.split("\n\tat ")[0].split("SQLSTATE: ")[0].strip()
    # In a Python traceback, the error follows the last frame.
    return re.split(r'\n  File ".*(?:\n  .*)*', words)[-1].strip()


def _counter(scala_object: Any, name: str) -> str:
    member = scala_object._java_lang_class.getDeclaredField(name)
    member.setAccessible(True)
    return str(member.get(getattr(scala_object, "MODULE$")))
