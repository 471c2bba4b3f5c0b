"""The services that the tests share. With no MILVUS_FLIGHT_TEST_MILVUS_URI, a real Milvus is started."""

import itertools
import os
import sys
from pathlib import Path

import datasets
import pytest
from oracle import ID, VEC, Oracle
from processes import shared_server, stderr_to
from service_options import options_for
from services import PREFIX, Services, free_port
from storage import Storage

import milvus_flight

pytest.register_assert_rewrite("jobs")

ROOT = Path(__file__).parents[2]
os.environ.setdefault("MILVUS_FLIGHT_BINARY", str(ROOT / "bin" / "milvus-flight"))
os.environ.update(AWS_EC2_METADATA_DISABLED="true", SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
os.environ.pop("SPARK_HOME", None)  # The pyspark that is imported chooses the Spark.
# Spark's workers and the examples import what the tests do.
FOLDERS = [
    str(ROOT / folder) for folder in ("spark-client/python/src", "integration", "integration/python", "examples")
]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), *FOLDERS]))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker("spark")
        if "data_source" in item.fixturenames:
            item.add_marker("spark4_only")


@pytest.fixture(scope="session")
def options():
    if PREFIX + "MILVUS_URI" in os.environ:
        yield options_for(os.environ)
        return
    with Services("s3", hurried=True) as services:
        yield options_for(services.env)


@pytest.fixture(scope="session")
def milvus(options):
    oracle = Oracle(options)
    yield oracle
    oracle.close()


@pytest.fixture(scope="session")
def lite():
    with Services("lite3") as services:
        oracle = Oracle(options_for(services.env))
        yield oracle
        oracle.close()


@pytest.fixture(scope="session")
def typed(milvus):
    return datasets.every_type(milvus)


@pytest.fixture(scope="session")
def nullable(lite):
    return datasets.newer_types(lite)


@pytest.fixture(scope="session")
def slots(milvus):
    name = milvus.create(ID, VEC)
    milvus.load(name)
    return (datasets.Slot(milvus, name, range(start, start + 600)) for start in itertools.count(0, 1000))


@pytest.fixture
def slot(slots):
    return next(slots)


@pytest.fixture
def storage(options):
    storage = Storage(options)
    yield storage
    storage.remove()


@pytest.fixture
def client(options):
    with milvus_flight.connect(options=options) as client:
        yield client


@pytest.fixture(scope="session")
def server_uri(options):
    with shared_server(options) as uri:
        yield uri


@pytest.fixture(scope="session")
def spark_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("spark")


@pytest.fixture(scope="session")
def spark_settings(spark_folder):
    (spark_folder / "events").mkdir()
    return {
        "spark.master": "local[2,3]",  # each task gets three attempts
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
        "spark.local.dir": str(spark_folder),
        "spark.sql.warehouse.dir": str(spark_folder / "warehouse"),
        "spark.sql.ui.explainMode": "extended",  # The event log then has the options of each read and write.
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": str(spark_folder / "events"),
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": str(free_port()),
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "100",
        "spark.sql.legacy.setCommandRejectsSparkCoreConfs": "false",  # so that a test can set spark.speculation
        # These two only save time.
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.python.daemon.module": "warm_daemon",
    }


@pytest.fixture(scope="session")
def spark_log(spark_folder):
    """What a user sees of Spark on the terminal."""
    return spark_folder / "stderr.log"


@pytest.fixture(scope="session")
def spark(spark_settings, spark_log):
    from pyspark.sql import SparkSession

    with stderr_to(spark_log):
        session = SparkSession.builder.config(map=spark_settings).getOrCreate()
    with session:
        yield session


@pytest.fixture
def event_log(spark, spark_folder):
    def read():
        spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
        return "".join(log.read_text() for log in (spark_folder / "events").glob("local-*"))

    return read


@pytest.fixture(scope="session")
def data_source(spark):
    """Makes format("milvus") available."""
    from milvus_flight import spark as mf

    if spark.version.startswith("3."):
        pytest.skip('format("milvus") in Python needs Spark 4')
    mf.register(spark)
