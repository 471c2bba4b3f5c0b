"""Finds the server's program, in a place from which it can run."""

from __future__ import annotations

import contextlib
import importlib.resources
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from milvus_flight._errors import MilvusFlightError


@contextlib.contextmanager
def runnable(more_folders: Sequence[str]) -> Iterator[str]:
    """Gives a path that lasts for the block, which is long enough to start the server."""
    if override := os.environ.get("MILVUS_FLIGHT_BINARY"):
        if not os.access(override, os.X_OK):
            raise MilvusFlightError(f"MILVUS_FLIGHT_BINARY names {override}, which cannot be run", "FailedPrecondition")
        yield override
        return
    packaged = importlib.resources.files("milvus_flight") / "bin" / "milvus-flight"
    if not packaged.is_file():
        raise MilvusFlightError(
            "this copy of milvus_flight carries no server: install the wheel, set MILVUS_FLIGHT_BINARY to the "
            "output of `make build`, or name a running server in milvus.flight.uri",
            "FailedPrecondition",
        )
    if isinstance(packaged, Path) and os.access(packaged, os.X_OK):
        yield str(packaged)
        return

    # Imported from an archive, as with Spark's --py-files, or from a file system that runs no programs.
    faults = []
    for parent in _folders(more_folders):
        with contextlib.ExitStack() as stack:
            try:
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="milvus-flight-", dir=parent))
                copy = _empty_program(Path(folder).absolute())
                copy.write_bytes(packaged.read_bytes())
            except OSError as error:
                faults.append(f"{parent} ({error.strerror})")
                continue
            yield str(copy)
            return
    raise MilvusFlightError(
        f"the embedded server cannot be unpacked and run in {', '.join(faults)}: "
        "set TMPDIR to a folder where it can, or MILVUS_FLIGHT_BINARY to a copy that can run",
        "FailedPrecondition",
    )


def _folders(more: Sequence[str]) -> list[str]:
    # Spark gives its workers the first variable, and YARN its containers the second.
    local = ",".join([os.environ.get("SPARK_LOCAL_DIRS", ""), os.environ.get("LOCAL_DIRS", ""), *more]).split(",")
    return list(dict.fromkeys(filter(None, [tempfile.gettempdir(), *map(str.strip, local), os.curdir])))


def _empty_program(folder: Path) -> Path:
    program = folder / "milvus-flight"
    program.touch()
    program.chmod(0o700)
    if not os.access(program, os.X_OK):
        raise PermissionError(0, "mounted noexec")
    return program
