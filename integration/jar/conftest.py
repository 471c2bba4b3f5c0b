import os
import uuid
import zipfile
from pathlib import Path

import pytest
import session
from collection import Collection, numbered
from pymilvus import MilvusClient
from service_options import options_for
from services import PREFIX, Services

pytest.register_assert_rewrite("jobs")


@pytest.fixture(scope="session")
def connection():
    if PREFIX + "MILVUS_URI" not in os.environ:
        pytest.exit("these tests need a Milvus: run `make test-scala`", 2)
    return options_for(os.environ)


@pytest.fixture(scope="session")
def client(connection):
    return MilvusClient(connection["milvus.uri"], token=connection.get("milvus.token", ""))


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("spark")


@pytest.fixture(scope="session")
def spark(folder, connection):
    catalog = {f"spark.sql.catalog.milvus.{key.removeprefix('milvus.')}": value for key, value in connection.items()}
    catalog["spark.sql.catalog.milvus"] = "zilliztech.spark.milvus.MilvusCatalog"
    with session.start(folder, "local[2,3]", catalog) as spark:
        yield spark


def unique_name():
    return f"jar_{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="session")
def names(client):
    """Gives out names of collections, and drops those at the end."""
    given = []
    yield lambda: given.append(unique_name()) or given[-1]
    for name in given:
        client.drop_collection(name)


@pytest.fixture
def collection(spark, client, connection):
    """One that does not exist yet."""
    made = Collection(spark, client, connection, unique_name())
    yield made
    client.drop_collection(made.name)


@pytest.fixture
def group(spark):
    """The job group of the test's own thread."""
    name = unique_name()
    spark.sparkContext.setJobGroup(name, name)
    return name


@pytest.fixture(scope="session")
def large(spark, client, connection, names):
    """10,000 flushed rows in 40 MB, more than a connection's buffers hold."""
    made = Collection(spark, client, connection, names())
    made.write(numbered(spark, 0, 10_000, dim=1024))
    client.flush(made.name)
    return made


@pytest.fixture(scope="session")
def lite(spark):
    """Makes collections in Milvus Lite 3, which has nulls, sparse vectors and timestamps."""
    with Services("lite3") as services:
        options = options_for(services.env)
        client = MilvusClient(options["milvus.uri"])
        yield lambda: Collection(spark, client, options, unique_name())


@pytest.fixture(scope="session")
def binary(tmp_path_factory):
    """The jar's own server."""
    system = os.uname()
    processor = {"x86_64": "amd64", "aarch64": "arm64"}.get(system.machine, system.machine)
    path = tmp_path_factory.mktemp("bin") / "milvus-flight"
    with zipfile.ZipFile(session.JAR) as jar:
        path.write_bytes(jar.read(f"zilliztech/spark/milvus/bin/{system.sysname.lower()}-{processor}/milvus-flight"))
    path.chmod(0o700)
    return path


@pytest.fixture(scope="session")
def samples():
    if not os.environ.get("MILVUS_FLIGHT_SAMPLES"):
        pytest.skip("MILVUS_FLIGHT_SAMPLES does not name the folder of sample binlogs")
    return Path(os.environ["MILVUS_FLIGHT_SAMPLES"])
