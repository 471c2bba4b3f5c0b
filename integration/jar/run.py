"""Runs the tests of the packaged jars, with one process and one JVM for each way of running Spark.

    python integration/services.py s3 --hurried -- python integration/jar/run.py [RUN...] [-- PYTEST_ARGUMENT...]

The runs go side by side, since they spend much of their time waiting for Milvus to flush.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = HERE.parent.parent / ".cache"
# A run's name, the folder that holds its pyspark if the virtual environment does not, and its tests.
RUNS = {
    "3.5": (None, "not cluster and not examples"),
    "4": (CACHE / "spark4", "every_spark"),
    "3.3": (CACHE / "spark33", "every_spark"),
    "cluster": (None, "cluster"),
    "examples": (None, "examples"),
}


def run(name: str, arguments: list[str]) -> bool:
    spark, tests = RUNS[name]
    # The jar must bring its own server, and each pyspark its own Spark. The packages come with no bytecode.
    unset = ("MILVUS_FLIGHT_BINARY", "SPARK_HOME", "PYTHONDONTWRITEBYTECODE")
    env = {key: value for key, value in os.environ.items() if key not in unset}
    env |= {"PYTHONPATH": str(spark or ""), "PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    # A file, since the JVM would hold a pipe open.
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryDirectory(prefix="milvus-flight-jar-") as folder:
        command = [sys.executable, "-m", "pytest", str(HERE), "-q", "-m", tests, f"--basetemp={folder}/t", *arguments]
        status = subprocess.call(command, cwd=folder, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        output.seek(0)
        print(f"The jar on Spark {name}\n{output.read()}", flush=True)
    return status == 0


def main() -> int:
    words = sys.argv[1:]
    split = words.index("--") if "--" in words else len(words)
    with ThreadPoolExecutor(3) as pool:
        passed = list(pool.map(lambda name: run(name, words[split + 1 :]), words[:split] or RUNS))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
