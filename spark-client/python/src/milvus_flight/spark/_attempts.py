"""Tells whether a task may be repeating another's work, and why it has to.

Spark numbers a task's attempts from 0 again each time it runs the stage again, as it does when shuffle files are
lost, and Python's TaskContext does not give the stage's attempt. So that has to come from the JVM.
"""

from __future__ import annotations

import re
from typing import Any

from pyspark import TaskContext
from pyspark.sql import Column, functions

from milvus_flight._batches import Stream
from milvus_flight._errors import MilvusFlightError
from milvus_flight._job import Job
from milvus_flight.spark._driver import Driver

_SEE_LOG = "Spark's log says why the first attempt failed"
_REFUSED_RETRY = re.compile(rf"^(?:.*MilvusFlightError: )?(.*)\. {_SEE_LOG}, in stage (\d+)", re.MULTILINE)


def executor_threads() -> Column:
    """A column whose first value in each partition names the threads, such as "task 3.0 in stage 7.1 (TID 42)".

    The current thread would not do: Spark 3 computes a Python function's input on one with another name.
    """
    first_row = f"monotonically_increasing_id() % {2**33} = 0"
    return functions.expr(f"if({first_row}, reflect('java.lang.Thread', 'getAllStackTraces'), null)")


def is_repeat(threads: str | None = None) -> bool:
    """Call it in a task, with the first value of `executor_threads` where there is one."""
    task = TaskContext.get()
    assert task is not None
    # Local rows get their column on the driver, with no match here. They need no shuffle, so their stage runs once.
    stage = re.search(rf" in stage \d+\.(\d+) \(TID {task.taskAttemptId()}\)", threads or "")
    return task.attemptNumber() > 0 or (stage is not None and int(stage[1]) > 0)


def put(job: Job, stream: Stream, repeat: bool) -> dict[str, Any]:
    """Writes a task's stream. Spark reports only a task's last failure, so a refused retry points to the first."""
    try:
        return job.put(*stream, retry=repeat)
    except MilvusFlightError as error:
        task = TaskContext.get()
        if task is None or not repeat or error.code != "FailedPrecondition":
            raise
        raise MilvusFlightError(f"{error}. {_SEE_LOG}, in stage {task.stageId()}", error.code) from None


def is_refused_retry(report: str) -> bool:
    return _REFUSED_RETRY.search(report) is not None


def with_first_failure(report: str, driver: Driver | None) -> MilvusFlightError | None:
    """If the report of a failed task tells of a refused retry, returns an error that begins with what went wrong."""
    refusal = _REFUSED_RETRY.search(report)
    cause = refusal and driver and driver.first_failure(int(refusal[2]))
    if not refusal or not cause:
        return None
    return MilvusFlightError(f"a task failed with {cause}. Its retry was refused: {refusal[1]}", "FailedPrecondition")
