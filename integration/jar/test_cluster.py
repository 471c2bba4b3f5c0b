"""Executors as processes of their own, on two "hosts", with speculation."""

import os
import signal

import pytest
import session
from collection import TASK_ROWS, each_once, numbered, summary, troubled
from session import children, driver_pid, eventually, processes

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def spark(folder):
    # Workers write under SPARK_HOME.
    (folder / "home").mkdir()
    for name in ("bin", "jars", "python"):
        (folder / "home" / name).symlink_to(session.SPARK_HOME / name)
    os.environ["SPARK_HOME"] = str(folder / "home")
    conf = {
        "spark.executor.extraJavaOptions": " ".join(session.QUICK_JVM),
        "spark.speculation": "true",
        "spark.speculation.quantile": "0.5",
        "spark.speculation.multiplier": "1",
    }
    with session.start(folder, "local-cluster[1,1,1024]", conf) as spark:
        add_worker(spark, folder / "worker")
        context = spark.sparkContext._jsc.sc()
        eventually(lambda: context.getExecutorIds().size() == 2, "both executors have started")
        yield spark


def add_worker(spark, folder):
    """Spark speculates only on another host, and to it `localhost` is not 127.0.0.1."""
    jvm, context = spark._jvm, spark.sparkContext._jsc.sc()
    backend = context.schedulerBackend()
    masters = backend.getClass().getDeclaredField("masters")
    masters.setAccessible(True)
    none = jvm.scala.Option.empty()
    jvm.org.apache.spark.deploy.worker.Worker.startRpcEnvAndEndpoint(
        "localhost", 0, 0, 1, 1024, masters.get(backend), str(folder), none, context.getConf(), none
    )


def test_speculation_and_the_executors_own_servers(spark, collection, tmp_path):
    collection.write(troubled(numbered(spark, 0, 2 * TASK_ROWS, dim=128), "Straggle", tmp_path))
    assert (tmp_path / "overtaken").exists()
    assert summary(collection.read()) == each_once(0, 2 * TASK_ROWS)

    executors = children(driver_pid(spark), "CoarseGrainedExecutorBackend")
    servers = [children(jvm, "serve --embedded") for jvm in [*executors, driver_pid(spark)]]
    assert [len(own) for own in servers] == [1, 1, 1]
    os.kill(executors[0], signal.SIGKILL)
    eventually(lambda: servers[0][0] not in processes(), "the killed executor's server has ended")


def test_the_drivers_server_ends_with_spark(spark, collection):
    """Last, since it stops the session."""
    collection.write(numbered(spark, 0, 1))
    driver = driver_pid(spark)
    assert children(driver, "serve --embedded")
    spark.stop()
    assert driver in processes()
    assert children(driver, "serve --embedded") == []
