"""`make test-python`: starts Milvus once, and runs pytest on it for Spark 3.5, Spark 4 and the rest, side by side.

Most of a test's time goes on waiting for Milvus to flush or load, so the runs overlap well. Arguments go to pytest.
"""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile

from services import CACHE, PREFIX, Services

SPARK4 = {"PYTHONPATH": os.pathsep.join([str(CACHE / "spark4"), os.environ.get("PYTHONPATH", "")])}
RUNS = {
    "Without a Spark session": ("not spark", {}),
    "Spark 3.5": ("spark and not spark4_only", {}),
    "Spark 4": ("spark and not spark3_only", SPARK4),
}
PASSED = (0, 5)  # pytest gives 5 when the arguments select none of a run's tests


def main() -> int:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with contextlib.ExitStack() as stack:
        env = dict(os.environ)
        if PREFIX + "MILVUS_URI" not in env:
            env |= stack.enter_context(Services("s3", hurried=True)).env
        started = []
        for title, (marks, more) in RUNS.items():
            output = stack.enter_context(tempfile.TemporaryFile("w+"))
            command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", marks, *sys.argv[1:]]
            process = stack.enter_context(subprocess.Popen(command, env=env | more, stdout=output, stderr=output))
            stack.callback(process.terminate)
            started.append((title, process, output))
        statuses = []
        for title, process, output in started:
            statuses.append(process.wait())
            output.seek(0)
            print(f"== {title}\n{output.read()}", flush=True)
    return 0 if 0 in statuses and all(status in PASSED for status in statuses) else 1


if __name__ == "__main__":
    sys.exit(main())
