"""What the jar holds."""

import os
import re
import subprocess
import zipfile

import pytest
from session import JAR, ROOT


@pytest.mark.every_spark
def test_the_jar_clashes_with_nothing_and_carries_its_notices():
    with zipfile.ZipFile(JAR) as jar:
        files = [name for name in jar.namelist() if not name.endswith("/")]
    ours = ("zilliztech/spark/milvus/", "org/apache/spark/milvus/", "META-INF/services/zilliztech.spark.milvus.")
    assert sorted(name for name in files if not name.startswith((*ours, "META-INF/license/"))) == [
        "META-INF/LICENSE",
        "META-INF/MANIFEST.MF",
        "META-INF/NOTICE",
        "META-INF/NOTICE.txt",
        "META-INF/THIRD-PARTY",
        "META-INF/services/org.apache.spark.sql.sources.DataSourceRegister",
    ]
    servers = [name for name in files if name.endswith("/milvus-flight")]
    assert servers
    assert {name.removesuffix("milvus-flight") + "LICENSES.txt" for name in servers} <= set(files)


def test_the_jars_of_make_package_are_given_servers_for_linux():
    """Make only says what it would run, since building for another processor takes minutes."""
    env = {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS"))}
    steps = subprocess.check_output(["make", "--dry-run", "package"], cwd=ROOT, env=env, text=True)
    [servers] = re.findall(rf"-Dbinaries={re.escape(str(ROOT))}/(\S+) -Djars={re.escape(str(ROOT))}/dist ", steps)
    built = re.findall(rf"GOOS=(\w+) GOARCH=(\w+) [^&]* -o {servers}/\1-\2/milvus-flight ", steps)
    host = tuple(subprocess.check_output(["go", "env", "GOHOSTOS", "GOHOSTARCH"], text=True).split())
    assert set(built) == {("linux", "amd64"), ("linux", "arm64"), host}
