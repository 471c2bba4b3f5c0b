"""The rows, and which routes and Spark lines each runs on."""

from collections.abc import Callable
from dataclasses import dataclass

import pytest

JAR, FUNCTIONS, FORMAT, PARQUET = "jar", "functions", "format", "parquet"
PYTHON = (FUNCTIONS, FORMAT)


@dataclass(frozen=True)
class Job:
    run: Callable
    cannot: dict[str, str]
    every_spark: bool


JOBS: list[Job] = []


def job(*, cannot=None, every_spark=False):
    """Adds a row. `cannot` says why a route, or a tuple of routes, cannot have the job.

    A job runs on one Spark line for each route, or with `every_spark` on each line that has the route.
    """
    reasons = {}
    for routes, reason in (cannot or {}).items():
        reasons |= dict.fromkeys([routes] if isinstance(routes, str) else routes, reason)
    assert reasons.keys() <= {JAR, FUNCTIONS, FORMAT, PARQUET}

    def add(run):
        JOBS.append(Job(run, reasons, every_spark))
        return run

    return add


def cases(routes, marks):
    """Parameters (job, route) for pytest. `marks(job, route)` gives the marks that choose a case's Spark lines."""
    return [
        pytest.param(row, route, id=f"{row.run.__name__}-{route}", marks=marks(row, route))
        for row in JOBS
        for route in routes
        if route not in row.cannot
    ]
