"""Each example in Python, run as its reader would."""

import contextlib
import json
import runpy
import shlex
import sys
from pathlib import Path
from urllib.request import Request, urlopen

import nbformat
import pytest
from nbclient import NotebookClient
from oracle import ID, VEC
from pymilvus import DataType
from stand_in import stand_in

from milvus_flight import MilvusFlightError
from milvus_flight import spark as mf

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, capsys, options):
    def run(file, *arguments, options=options):
        monkeypatch.setenv("MILVUS_OPTIONS", json.dumps(options))
        monkeypatch.setattr(sys, "argv", [file, *arguments])
        runpy.run_path(str(EXAMPLES / file), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_plain_pyarrow(run, monkeypatch, milvus, server_uri):
    monkeypatch.setenv("MILVUS_TOKEN", milvus.options.get("milvus.token", "root:Milvus"))
    output = run("plain_pyarrow.py", server_uri, milvus.new_name())
    assert "{'id': 2, 'vec': [0.0, 1.0]}" in output


def test_pandas_and_polars(run, milvus):
    name = milvus.new_name()
    assert "['ALPHA', 'BETA', 'GAMMA']" in run("dataframes.py", name)


def test_duckdb(run, milvus):
    assert "[(1000, 9)]" in run("duckdb_sql.py", milvus.new_name())


API_KEY, CLUSTER = "cloud-key", "in01-0123456789abcde"


@contextlib.contextmanager
def zilliz_cloud(options):
    """Gives the address of Zilliz Cloud's import API. The stand-in has the tests' Milvus do the work."""
    account = {
        "Clusters": {API_KEY: CLUSTER, "hunter2": "in01-another"},
        "Bucket": f"s3://{options['milvus.bucket']}",
        "AccessKey": options["milvus.storage.user"],
        "SecretKey": options["milvus.storage.password"],
    }
    backend = {"Backend": options["milvus.uri"], "Token": options.get("milvus.token")}
    with stand_in(Release="2.6.20", Cloud=account, **backend) as addresses:
        yield addresses["cloud"]


def import_jobs(url):
    body, headers = json.dumps({"clusterId": CLUSTER}).encode(), {"Authorization": f"Bearer {API_KEY}"}
    with urlopen(Request(f"{url}/v2/vectordb/jobs/import/list", body, headers)) as reply:
        return json.load(reply)["data"]["records"]


def test_mjson_to_zilliz_cloud(spark, run, milvus, storage):
    if "milvus.bucket" not in milvus.options:
        pytest.skip("Zilliz Cloud imports only from a bucket")
    name = milvus.create(ID, {"field_name": "text", "datatype": DataType.VARCHAR, "max_length": 20}, VEC)
    with zilliz_cloud(milvus.options) as url:
        cloud = {"zillizcloud.apiUrl": url, "zillizcloud.instanceID": CLUSTER, "zillizcloud.apiKey": API_KEY}
        options = milvus.options_for(name) | cloud
        assert "Imported 1000 rows" in run("zilliz_cloud.py", storage.folder, options=options)
        with pytest.raises(MilvusFlightError, match="not valid for this cluster") as caught:
            mf.bulk_insert(spark, options | {"zillizcloud.apiKey": "hunter2"}, storage.url, "mjson")
        assert "hunter2" not in str(caught.value)
        assert len(import_jobs(url)) == 1
    assert milvus.rows(name) == [{"id": key, "text": f"row {key}", "vec": [key, 1, 2, 3]} for key in range(1000)]


def test_the_notebook(monkeypatch, milvus, spark_settings, tmp_path):
    settings = [f"--conf={key}={value}" for key, value in spark_settings.items()]
    monkeypatch.setenv("PYSPARK_SUBMIT_ARGS", shlex.join([*settings, "pyspark-shell"]))
    name = milvus.new_name()
    monkeypatch.setenv("MILVUS_OPTIONS", json.dumps(milvus.options_for(name)))
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "stream_and_bulk.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    streamed = milvus.rows(f"{name}_stream")
    assert len(streamed) == milvus.count(f"{name}_stream") == milvus.count(f"{name}_bulk") == 2000
    assert streamed == milvus.rows(f"{name}_bulk")
    search, plot = notebook.cells[-3], notebook.cells[-1]
    assert "Both collections give the same 50 neighbours" in search.outputs[-1].text
    assert any("image/png" in output.get("data", {}) for output in plot.outputs)
