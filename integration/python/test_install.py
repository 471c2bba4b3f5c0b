"""The package as a newcomer gets it, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
COUNT = """
import importlib.metadata, json, sys, milvus_flight
client = milvus_flight.connect(options=json.load(sys.stdin))
print(importlib.metadata.version("milvus-flight"), client.count(sys.argv[1]))
"""
CLEAN = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "MILVUS_FLIGHT_"))}


def pip(*arguments, env):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], env=env, check=True)


def install(folder, requirement, env):
    venv.create(folder, symlinks=True)
    pins = ROOT / "tools" / "requirements.txt"
    pip("--python", folder, "install", "--no-compile", "--constraint", pins, requirement, env=env)


def assert_works(folder, options, typed, wrapper=(), **env):
    python = folder / "bin" / "python"
    output = subprocess.check_output(
        [*wrapper, python, "-c", COUNT, typed.name], input=json.dumps(options), text=True, cwd=folder, env=env
    )
    assert output.split() == [(ROOT / "internal/version/VERSION").read_text().strip(), str(len(typed.rows))]


def test_the_wheel_needs_no_go(options, typed, tmp_path):
    building = CLEAN | {"MILVUS_FLIGHT_WHEEL_BINARY": os.environ["MILVUS_FLIGHT_BINARY"]}
    pip("wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, ROOT / "spark-client/python", env=building)
    (wheel,) = tmp_path.glob("milvus_flight-*.whl")
    folder = tmp_path / "venv"
    install(folder, wheel, CLEAN | {"PATH": str(folder / "bin")})
    assert_works(folder, options, typed, PATH=str(folder / "bin"))

    # Spark's --py-files imports the package from the archive itself.
    pip("--python", folder, "uninstall", "--yes", "milvus-flight", env=CLEAN)
    assert_works(folder, options, typed, PYTHONPATH=str(wheel))
    assert_works_with_a_noexec_temporary_folder(folder, options, typed, wheel)


def assert_works_with_a_noexec_temporary_folder(folder, options, typed, wheel):
    noexec = folder / "noexec"
    noexec.mkdir()
    mounting = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o noexec tmpfs "$TMPDIR" && cd "$0" && exec "$@"']
    env = {"PYTHONPATH": str(wheel), "TMPDIR": str(noexec), "PATH": os.environ["PATH"]}
    if not shutil.which("unshare") or subprocess.run([*mounting, folder, "true"], env=env).returncode:
        pytest.skip("the wheel works, but no noexec folder can be mounted here")
    assert_works(folder, options, typed, [*mounting, folder], **env)
    assert_works(folder, options, typed, [*mounting, noexec], **env, SPARK_LOCAL_DIRS=f"{folder}/missing,{folder}")
    count = [*mounting, noexec, folder / "bin" / "python", "-c", COUNT, typed.name]
    failed = subprocess.run(count, input=json.dumps(options), text=True, env=env, capture_output=True)
    assert f"{noexec} (mounted noexec)" in failed.stderr


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this tree is not a clone")
def test_pip_installs_from_a_clone(options, typed, tmp_path):
    install(tmp_path, f"git+{ROOT.as_uri()}#subdirectory=spark-client/python", CLEAN)
    assert_works(tmp_path, options, typed)
