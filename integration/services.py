"""Starts the real services that the tests, the benchmark and the demo use, and stops all it started.

    python integration/services.py s3 -- COMMAND...   run a command with the services named in its environment
    python integration/services.py folder             print that environment as JSON; stop when stdin closes

While it waits on stdin, the lines "stop" and "start" stop and start Milvus, keeping its data. Each is answered "ok".
"""

from __future__ import annotations

import argparse
import contextlib
import fcntl
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path
from typing import Any
from unittest import mock

CACHE = Path(__file__).resolve().parent.parent / ".cache"
PREFIX = "MILVUS_FLIGHT_TEST_"
COMPONENTS = ("rootCoord", "proxy", "queryCoord", "queryNode", "indexNode", "dataCoord", "dataNode")
PROFILES = {
    "s3": "Milvus 2.3.5 on versitygw, with authorization on and quotas that a collection's properties can set",
    "folder": "Milvus 2.3.5 on local storage, as it comes",
    "tls": "Milvus 2.3.5 on local storage, with mutual TLS from --certs, and a limit on flushes as 2.4 has",
    "lite3": "Milvus Lite 3, which has nulls and the newer scalar types",
    "lite2": "Milvus Lite 2.4, which has half-precision vectors",
}

TIMERS: dict[str, float] = {"dataCoord.compaction.check.interval": 1}  # seconds
# Most of a test's time goes on Milvus's timers. These shorten a flush, an index and a load, and change no result.
HURRIED = {
    "dataCoord.segment.assignmentExpiration": 200,  # milliseconds, as are the next five
    "dataNode.timetick.interval": 100,
    "indexCoord.scheduler.interval": 200,
    "queryCoord.checkChannelInterval": 200,
    "queryCoord.checkSegmentInterval": 200,
    "queryCoord.distPullInterval": 200,
    "queryCoord.leaderViewUpdateInterval": 0.2,  # seconds
    "quotaAndLimits.quotaCenterCollectInterval": 1,
}
PATIENCE = 120  # seconds for a service to start


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def daemon(command: list[str], port: int, log: Path, env: dict[str, str] | None = None) -> Iterator[None]:
    """Runs a command from when it listens on the port until the block ends."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env={**os.environ, **(env or {})}
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{command[0]} did not start:\n{log.read_text(errors='replace')[-2000:]}")
            time.sleep(0.05)
        yield
    finally:
        process.kill()
        process.wait()


class Milvus:
    """The standalone server of the `milvus` wheel."""

    def __init__(self, folder: Path, settings: dict[str, Any], timers: dict[str, float]) -> None:
        self.folder = folder
        # The wheel's template lacks most of these keys, but Milvus also reads them from its environment.
        self.variables = {key.upper().replace(".", "_"): str(value) for key, value in timers.items()}
        # Both ports lie below those that the system hands out, so no other test takes one while Milvus is down.
        self.port = 29530
        self.settings = {
            **{f"{component}.ip": "127.0.0.1" for component in COMPONENTS},
            "root_coord_port": 29531,
            "log.level": "warn",
            "log.stdout": "false",
            **settings,
        }
        self.server: Any = None
        self._dead_leases: list[dict[str, str]] = []
        # The wheel unpacks its binaries into the data folder, which is slow, so runs share them.
        binaries = CACHE / "milvus-bin"
        binaries.mkdir(parents=True, exist_ok=True)
        folder.mkdir()
        (folder / "bin").symlink_to(binaries)

    def start(self) -> None:
        import milvus

        self.server = milvus.MilvusServer(data_dir=str(self.folder), wait_for_started=False)
        self.server.listen_port = self.port
        for key, value in self.settings.items():
            self.server.config.set(key, value)
        # The wheel would move to the next port while the last run's connections linger on this one.
        self.server.config.try_bind_port = _bind_reusing
        with mock.patch.dict(os.environ, self.variables):
            self.server.start()
        self.port = self.server.listen_port  # the wheel takes the next one that is free
        try:
            self._revoke_dead_leases()
            self.server.wait_started(timeout=PATIENCE * 1000)
        except TimeoutError as error:
            log = (self.folder / "logs" / "milvus-stderr.log").read_text(errors="replace")
            raise RuntimeError(f"Milvus did not start:\n{log[-2000:]}") from error

    def stop(self) -> None:
        if self.server is not None:
            self.server.stop()

    def interrupt(self) -> None:
        """Stops it so that it can start again."""
        self._dead_leases = self._ask_etcd("/v3/lease/leases", {})["leases"]
        self.stop()

    def _revoke_dead_leases(self) -> None:
        """The wheel kills Milvus a second after asking it to stop, when some nodes may still be registered in etcd.

        Milvus would count on them until their leases run out. A load that it gives to a dead query node fails.
        """
        deadline = time.monotonic() + PATIENCE
        while self._dead_leases:
            try:
                self._ask_etcd("/v3/lease/revoke", self._dead_leases[-1])
                self._dead_leases.pop()
            except OSError as error:
                if time.monotonic() > deadline:
                    raise TimeoutError from error
                time.sleep(0.05)

    def _ask_etcd(self, path: str, request: dict[str, str]) -> Any:
        port = self.server.config.get("etcd_port")
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as etcd:
            etcd.request("POST", path, json.dumps(request))
            reply = etcd.getresponse()
            if reply.status not in (HTTPStatus.OK, HTTPStatus.NOT_FOUND):  # a node that did stop has no lease left
                raise OSError(f"etcd answered {reply.status} to {path}: {reply.read()!r}")
            return json.load(reply)


def _bind_reusing(port: int) -> socket.socket | None:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError:
        return None


class Services:
    """A running profile. `env` tells tests where it is."""

    def __init__(self, profile: str, certs: Path | None = None, hurried: bool = False) -> None:
        self.profile = profile
        self.hurried = hurried
        self.certs = certs
        self.env: dict[str, str] = {}
        self.milvus: Milvus | None = None
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Services:
        os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
        with contextlib.ExitStack() as self._stack:
            folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="milvus-flight-")))
            found = self._start_lite(folder) if self.profile.startswith("lite") else self._start_milvus(folder)
            self.env = {PREFIX + key: value for key, value in {"PROFILE": self.profile, **found}.items()}
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _start_lite(self, folder: Path) -> dict[str, str]:
        port, package = free_port(), CACHE / self.profile
        if self.profile == "lite3":
            script = package / "bin" / "milvus-lite"
            command = [sys.executable, str(script), "server", "--data-dir", str(folder / "data")]
            command += ["--host", "127.0.0.1", "--port", str(port)]
            env = {"PYTHONPATH": str(package)}
        else:
            libraries = package / "milvus_lite" / "lib"
            command = [str(libraries / "milvus"), str(folder / "lite.db"), f"127.0.0.1:{port}", "ERROR"]
            env = {"LD_LIBRARY_PATH": str(libraries)}
        self._stack.enter_context(daemon(command, port, folder / "lite.log", env))
        return {"MILVUS_URI": f"http://127.0.0.1:{port}", "STORAGE": "none"}

    def _start_milvus(self, folder: Path) -> dict[str, str]:
        # Milvus takes fixed ports, so a second run on this machine waits here.
        lock = os.open(Path(tempfile.gettempdir()) / "milvus-flight-milvus.lock", os.O_CREAT | os.O_RDONLY, 0o666)
        self._stack.callback(os.close, lock)
        fcntl.flock(lock, fcntl.LOCK_EX)

        settings: dict[str, Any] = {}
        found = {"STORAGE": str(folder / "milvus" / "data")}
        if self.profile == "s3":
            port = self._start_s3(folder)
            settings = {
                "common.storageType": "remote",
                "minio.address": "127.0.0.1",
                "minio.port": port,
                "minio.region": "us-east-1",
                "authorization_enabled": True,
                "quotaAndLimits.dml.enabled": "true",
            }
            found = {
                "STORAGE": "s3://a-bucket/files",
                "STORAGE_ENDPOINT": f"http://127.0.0.1:{port}",
                "ACCESS_KEY": "minioadmin",
                "SECRET_KEY": "minioadmin",
                "TOKEN": "root:Milvus",
            }
        if self.profile == "tls":
            if self.certs is None:
                raise ValueError("the tls profile needs a folder with server.pem, server.key and ca.pem")
            settings = {
                "tls_mode": 2,
                "server_pem_path": str(self.certs / "server.pem"),
                "server_key_path": str(self.certs / "server.key"),
                "ca_pem_path": str(self.certs / "ca.pem"),
                "proxy.http.enabled": "false",
                "quotaAndLimits.flushRate.enabled": "true",
                "quotaAndLimits.flushRate.max": "0.25",
            }
        self.milvus = Milvus(folder / "milvus", settings, TIMERS | (HURRIED if self.hurried else {}))
        self._stack.callback(self.milvus.stop)
        self.milvus.start()
        scheme = "https" if self.profile == "tls" else "http"
        return {"MILVUS_URI": f"{scheme}://127.0.0.1:{self.milvus.port}", **found}

    def _start_s3(self, folder: Path) -> int:
        port = free_port()
        (folder / "s3").mkdir()
        command = [str(CACHE / "bin" / "versitygw"), "--access", "minioadmin", "--secret", "minioadmin"]
        command += ["--port", f"127.0.0.1:{port}", "--keep-alive", "--quiet", "posix", str(folder / "s3")]
        self._stack.enter_context(daemon(command, port, folder / "s3.log"))
        return port


def serve(services: Services) -> None:
    print(json.dumps(services.env), flush=True)
    for line in sys.stdin:
        if services.milvus is None:
            raise ValueError(f"profile {services.profile} cannot be stopped and started")
        {"stop": services.milvus.interrupt, "start": services.milvus.start}[line.strip()]()
        print("ok", flush=True)


def main() -> int:
    arguments, command = sys.argv[1:], []
    if "--" in arguments:
        split = arguments.index("--")
        arguments, command = arguments[:split], arguments[split + 1 :]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("profile", choices=PROFILES, help="; ".join(f"{k}: {v}" for k, v in PROFILES.items()))
    parser.add_argument("--certs", type=Path)
    parser.add_argument("--hurried", action="store_true", help="shorten Milvus's timers")
    options = parser.parse_args(arguments)
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    with Services(options.profile, options.certs, options.hurried) as services:
        if command:
            return subprocess.call(command, env={**os.environ, **services.env})
        serve(services)
    return 0


if __name__ == "__main__":
    sys.exit(main())
