"""A Spark session that has the packaged jar by `--jars` alone, and ways to see what it did."""

import os
import shlex
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import pyspark
from pyspark.sql import SparkSession, types

ROOT = Path(__file__).resolve().parents[2]
VERSION = (ROOT / "internal" / "version" / "VERSION").read_text().strip()
BUILD = "spark4_2.13" if pyspark.__version__.startswith("4") else "spark3_2.12"
JAR = ROOT / "bin" / f"milvus-flight-{BUILD}-{VERSION}.jar"
SPARK_HOME = Path(pyspark.__file__).parent
QUICK_JVM = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
FAULTS = ("DieOnce", "DieAlways", "LoseShuffle", "Gate", "Straggle")
LOG_CONFIG = """rootLogger.level = warn
rootLogger.appenderRef.file.ref = file
appender.file.type = File
appender.file.name = file
appender.file.fileName = {}
appender.file.layout.type = PatternLayout
appender.file.layout.pattern = %p %c: %m%n
"""


def start(folder: Path, master: str, conf: dict[str, str]) -> SparkSession:
    """The driver logs to `folder`/driver.log, and the functions of Faults.java go by their class names."""
    faults = folder / "faults"
    source = Path(__file__).with_name("Faults.java")
    libraries = ":".join(str(jar) for part in ("core", "sql") for jar in SPARK_HOME.glob(f"jars/spark-{part}*.jar"))
    libraries += f":{next(SPARK_HOME.glob('jars/scala-library-*.jar'))}"
    subprocess.run(["javac", "-proc:none", "-nowarn", "-cp", libraries, "-d", faults, source], check=True)
    Path(shutil.make_archive(str(faults), "zip", faults)).rename(f"{faults}.jar")
    (folder / "log4j2.properties").write_text(LOG_CONFIG.format(folder / "driver.log"))
    (folder / "tmp").mkdir()
    java = [*QUICK_JVM, f"-Dlog4j2.configurationFile={folder}/log4j2.properties", f"-Djava.io.tmpdir={folder}/tmp"]
    arguments = ["--jars", f"{JAR},{faults}.jar", "--driver-java-options", " ".join(java), "pyspark-shell"]
    os.environ["PYSPARK_SUBMIT_ARGS"] = shlex.join(arguments)
    builder = SparkSession.builder.master(master)
    defaults = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.local.dir": str(folder / "local"),
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": "UTC",
    }
    for key, value in (defaults | conf).items():
        builder = builder.config(key, value)
    spark = builder.getOrCreate()
    for name in FAULTS:
        spark.udf.registerJavaFunction(name, f"Faults${name}", types.LongType())
    return spark


def stages(spark: SparkSession, group: str) -> list:
    """The last attempt of each stage of a job group, as Spark's StageData."""
    context = spark.sparkContext
    context._jsc.sc().listenerBus().waitUntilEmpty()
    tracker, store = context.statusTracker(), context._jsc.sc().statusStore()
    jobs = [tracker.getJobInfo(job) for job in tracker.getJobIdsForGroup(group)]
    return [store.lastStageAttempt(stage) for stage in sorted({stage for job in jobs for stage in job.stageIds})]


def plan_of(df, mode: str = "simple") -> str:
    return df.sparkSession._jvm.PythonSQLUtils.explainString(df._jdf.queryExecution(), mode)


def processes() -> dict[int, tuple[int, str]]:
    """The parent and the command line of each live process."""
    listing = subprocess.check_output(["ps", "-ww", "-eo", "pid=,ppid=,stat=,args="], text=True, errors="replace")
    rows = (line.split(None, 3) for line in listing.splitlines())
    return {int(row[0]): (int(row[1]), row[-1]) for row in rows if not row[2].startswith("Z")}


def children(parent: int, holding: str) -> list[int]:
    return [pid for pid, (own, command) in processes().items() if own == parent and holding in command]


def driver_pid(spark: SparkSession) -> int:
    return spark.sparkContext._gateway.proc.pid


def eventually(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.05)
