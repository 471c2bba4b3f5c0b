"""One table of Spark jobs, run through the jar, through the Python package and on Parquet.

A row is a function under `@job`, in one of the modules imported here. It gets a route, and its assertions must hold on
each. integration/jar/test_jobs.py and integration/python/test_jobs.py run the rows, in the sessions of their folders.
"""

from jobs import dataframes, tables  # noqa: F401
from jobs.table import cases

__all__ = ["cases"]
