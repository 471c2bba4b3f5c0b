"""The package on Spark Connect, whose server runs in the tests' own JVM."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from datasets import points
from oracle import ID, VEC, by_key
from services import CACHE


@pytest.fixture
def remote(spark, spark_settings, data_source):
    service = spark._jvm.org.apache.spark.sql.connect.service.SparkConnectService
    service.start(spark._jsc.sc())
    yield f"sc://127.0.0.1:{spark_settings['spark.connect.grpc.binding.port']}"
    service.stop(spark._jvm.scala.Option.empty(), spark._jvm.scala.Option.empty())


def test_each_function_and_the_format(remote, data_source, milvus, slot, event_log, tmp_path):
    auto_id = milvus.create({**ID, "auto_id": True}, VEC)
    options = slot.options() | {"zillizcloud.apiKey": "hush-1", "zillizcloud.token": '"hush-2', "password": "hush-3"}
    given = [remote, options, milvus.options_for(auto_id), str(tmp_path / "files"), slot.keys.start]
    env = os.environ | {"PYTHONPATH": os.pathsep.join([os.environ["PYTHONPATH"], str(CACHE / "spark-connect")])}
    job = [sys.executable, Path(__file__).with_name("connect_job.py")]
    printed = subprocess.check_output(job, input=json.dumps(given), text=True, env=env)
    assert [by_key(rows) for rows in json.loads(printed)] == [points(slot.keys[:9])] * 2
    slot.assert_holds(slot.keys[:9])
    assert milvus.count(auto_id) == 3
    assert "ConnectOperationStarted" in event_log()
    assert "hush-" not in event_log()
