"""Embedded and shared servers: reaching them, and losing them."""

import contextlib
import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from collection import each_once, numbered, summary, troubled
from session import children, driver_pid, eventually, processes, stages
from shared_server import SharedServer
from tls_relay import mutual_tls_in_front_of


def hold_read(pool, df, folder, group):
    """Starts to sum up the rows, and returns once a task is in the middle of its stream."""

    def read():
        df.sparkSession.sparkContext.setJobGroup(group, group)
        return summary(troubled(df, "Gate", folder))

    result = pool.submit(read)
    eventually(lambda: (folder / "reached").exists() or result.done(), "a task has its first row")
    return result


def sockets_of(pid):
    """The path of a server's local socket, and how many callers are on it, as Linux tells."""
    held = set()
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            held.add(os.readlink(link))
    lines = [line.split() for line in Path("/proc/net/unix").read_text().splitlines()]
    paths = [line[7] for line in lines if f"socket:[{line[6]}]" in held and len(line) > 7]
    return SimpleNamespace(path=paths[0], connected=len(paths) - 1) if paths else SimpleNamespace(connected=0)


def failed_tasks(spark, group):
    return sum(stage.numFailedTasks() for stage in stages(spark, group))


@pytest.mark.parametrize("socket", ["true", "false"])
def test_an_embedded_server_is_shared_and_started_again(spark, large, tmp_path, group, folder, socket):
    before = set(children(driver_pid(spark), "serve --embedded"))
    own = {"milvus.flight.memoryLimit": "200MiB", "milvus.flight.socket": socket}
    assert large.flushed(own).count() == large.flushed(own | {"milvus.columns": "id"}).count()
    [server] = set(children(driver_pid(spark), "serve --embedded")) - before
    with ThreadPoolExecutor() as pool:
        result = hold_read(pool, large.flushed(own), tmp_path, group)
        assert bool(sockets_of(server).connected) == (socket == "true")
        os.kill(server, signal.SIGKILL)
        (tmp_path / "open").touch()
        assert result.result() == each_once(0, 10_000)
    assert failed_tasks(spark, group) > 0
    assert "the embedded server stopped: it was killed by signal 9" in (folder / "driver.log").read_text()
    assert list((folder / "tmp").glob("milvus-flight*")) == []


@contextlib.contextmanager
def java_property(spark, key, value):
    system = spark._jvm.System
    before = system.setProperty(key, value)
    try:
        yield
    finally:
        system.setProperty(key, before) if before else system.clearProperty(key)


def new_server(spark, start):
    before = set(children(driver_pid(spark), "serve --embedded"))
    start()
    [server] = set(children(driver_pid(spark), "serve --embedded")) - before
    return server


def test_an_idle_server_ends_and_its_plans_stay_readable(spark, large, tmp_path, group):
    busy, idle = ({"milvus.flight.memoryLimit": size} for size in ("201MiB", "202MiB"))
    busy_server = new_server(spark, lambda: large.flushed(busy))
    with ThreadPoolExecutor() as pool:
        result = hold_read(pool, large.flushed(busy), tmp_path, group)
        planned = []
        idle_server = new_server(spark, lambda: planned.append(large.flushed(idle).select("id")))
        planned[0]._jdf.queryExecution().toRdd().getNumPartitions()
        with java_property(spark, "milvus.flight.idleSeconds", "1"):
            eventually(lambda: idle_server not in processes(), "the idle server has ended")
        assert busy_server in processes()
        (tmp_path / "open").touch()
        assert result.result() == each_once(0, 10_000)
    assert len(planned[0].collect()) == 10_000
    assert failed_tasks(spark, group) == 0


@pytest.mark.parametrize("kind", ["missing", "noexec"])
def test_sparks_local_folder_serves_where_the_temporary_one_cannot(spark, large, folder, kind):
    unusable = folder / "missing"
    if kind == "noexec":
        unusable = Path("/dev/shm")
        if not unusable.exists() or not os.statvfs(unusable).f_flag & getattr(os, "ST_NOEXEC", 0):
            pytest.skip("/dev/shm is not mounted noexec here")
    own = {"milvus.flight.memoryLimit": f"{200 + len(kind)}MiB"}
    with java_property(spark, "java.io.tmpdir", str(unusable)):
        server = new_server(spark, lambda: large.flushed(own))
    assert processes()[server][1].startswith(f"{folder}/local/")
    assert large.flushed(own).count() == 10_000
    assert [*unusable.glob("milvus-flight-*"), *folder.glob("local/milvus-flight*")] == []


def test_a_cancelled_job_leaves_the_socket_and_flight_serves_without_it(spark, large, tmp_path, group):
    before = set(children(driver_pid(spark), "serve --embedded"))
    df = large.flushed({"milvus.flight.memoryLimit": "191MiB"})
    assert df.count() == 10_000
    [server] = set(children(driver_pid(spark), "serve --embedded")) - before
    with ThreadPoolExecutor() as pool:
        result = hold_read(pool, df, tmp_path, group)
        assert sockets_of(server).connected
        spark.sparkContext.cancelJobGroup(group)
        with pytest.raises(Exception, match="cancelled"):
            result.result()
    eventually(lambda: not sockets_of(server).connected, "the cancelled job has closed its streams")
    spark.sparkContext.setJobGroup(group + "_later", "")
    os.remove(sockets_of(server).path)
    assert summary(df) == each_once(0, 10_000)


def test_a_read_goes_on_with_another_replica(spark, large, binary, tmp_path, group):
    with ThreadPoolExecutor() as pool, SharedServer(binary, "--ticket-key", "shared-by-replicas") as first:
        result = hold_read(pool, large.flushed({"milvus.flight.uri": first.uri}), tmp_path, group)
        first.kill()
        (tmp_path / "open").touch()
        eventually(lambda: failed_tasks(spark, group), "a task has failed")
        with SharedServer(binary, "--ticket-key", "shared-by-replicas", port=first.port):
            assert result.result() == each_once(0, 10_000)


def test_a_limit_and_a_cancelled_job_close_their_streams(spark, large, binary, tmp_path, group):
    with ThreadPoolExecutor() as pool, SharedServer(binary) as server:
        df = large.flushed({"milvus.flight.uri": server.uri})
        assert len(df.where("id % 2 = 0").limit(3).collect()) == 3  # The filter keeps the limit with Spark.
        eventually(lambda: server.open_streams() == 0, "the limit has closed its stream")

        result = hold_read(pool, df, tmp_path, group)
        assert server.open_streams() > 0
        spark.sparkContext.cancelJobGroup(group)
        with pytest.raises(Exception, match="cancelled"):
            result.result()
        eventually(lambda: server.open_streams() == 0, "the cancelled job has closed its streams")


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    """An authority, and what it signed: a server's certificate, and callers' with keys in each PEM form."""
    if not shutil.which("openssl"):
        pytest.skip("making certificates needs openssl")
    folder = tmp_path_factory.mktemp("certs")

    def openssl(command):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)

    for name in ("ca", "server", "pkcs8"):
        openssl(f"genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out {name}.key")
    openssl("ecparam -name prime256v1 -genkey -out ec.key")
    openssl("genpkey -algorithm RSA -out rsa8.key")
    openssl("pkey -in rsa8.key -traditional -out rsa.key")
    openssl("req -x509 -key ca.key -subj /CN=ca -out ca.pem")
    (folder / "names").write_text("subjectAltName=DNS:flight.test")
    for name in ("server", "pkcs8", "ec", "rsa"):
        openssl(f"req -new -key {name}.key -subj /CN={name} -out {name}.csr")
        openssl(f"x509 -req -in {name}.csr -CA ca.pem -CAkey ca.key -set_serial 1 -extfile names -out {name}.pem")
    return folder


def over_tls(server, certs):
    return {
        "milvus.flight.uri": f"grpc+tls://127.0.0.1:{server.port}",
        "milvus.flight.caCert": str(certs / "ca.pem"),
        "milvus.flight.serverName": "flight.test",
    }


def test_tls_and_the_access_token(spark, collection, binary, certs):
    flags = ["--tls-cert", certs / "server.pem", "--tls-key", certs / "server.key", "--access-token", "sesame"]
    with SharedServer(binary, *flags) as server:
        options = over_tls(server, certs) | {"milvus.flight.accessToken": "sesame"}
        collection.write(numbered(spark, 0, 5000, dim=128), options)
        assert summary(collection.read(options)) == each_once(0, 5000)
        for change, complaint in [
            ({"milvus.flight.accessToken": "barley"}, "UNAUTHENTICATED"),
            ({"milvus.flight.caCert": ""}, "cannot reach the Flight server at .*certification path"),
            ({"milvus.flight.serverName": ""}, "subject alternative name"),
            ({"milvus.flight.caCert": "-----BEGIN barley"}, "caCert names a file that cannot be read"),
            ({"milvus.flight.uri": f"127.0.0.1:{server.port}"}, r"must start with grpc\+tls://"),
            ({"milvus.flight.uri": "grpc://root:barley@127.0.0.1"}, "must look like"),
        ]:
            with pytest.raises(Exception, match=complaint) as raised:
                collection.read(options | change)
            assert "barley" not in str(raised.value)


@pytest.mark.every_spark
def test_mutual_tls(large, binary, certs):
    flags = ["--tls-cert", certs / "server.pem", "--tls-key", certs / "server.key", "--tls-client-ca", certs / "ca.pem"]
    with SharedServer(binary, *flags) as server:
        with pytest.raises(Exception, match="cannot reach the Flight server"):
            large.flushed(over_tls(server, certs))
        for name in ("pkcs8", "ec", "rsa"):
            identity = {
                "milvus.flight.clientCert": f"{certs / name}.pem",
                "milvus.flight.clientKey": f"{certs / name}.key",
            }
            assert large.flushed(over_tls(server, certs) | identity).where("id = 7").first().text == "row 7"


def test_tls_to_milvus(spark, collection, certs):
    with mutual_tls_in_front_of(collection.connection["milvus.uri"], certs, "ca.pem") as port:
        secure = {
            "milvus.uri": "",
            "milvus.host": "127.0.0.1",
            "milvus.port": str(port),
            "milvus.secure": "true",
            "milvus.secure.serverName": "flight.test",
            "milvus.secure.caCert": str(certs / "ca.pem"),
            "milvus.secure.clientCert": str(certs / "rsa.pem"),
            "milvus.secure.clientKey": str(certs / "rsa.key"),
        }
        collection.write(numbered(spark, 0, 10), secure)
        assert summary(collection.read(secure)) == each_once(0, 10)
        with pytest.raises(Exception, match=r"certificate is valid for flight\.test"):
            collection.read(secure | {"milvus.secure.serverName": "other.test"})
