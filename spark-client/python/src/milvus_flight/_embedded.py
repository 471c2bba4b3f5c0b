"""Private servers on loopback: one for each set of connection options in this process.

One that is idle ends, and the next call starts another. Both have the same ticket key, so plans stay readable.
"""

from __future__ import annotations

import atexit
import collections
import contextlib
import json
import logging
import os
import secrets
import select
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from milvus_flight import _binary
from milvus_flight._errors import MilvusFlightError

IDLE_SECONDS = 60
_READY = "listening on "
_START_SECONDS = 60
_log = logging.getLogger("milvus_flight")


@dataclass(frozen=True)
class User:
    """What a Spark session adds: its local folders, and an end of its own."""

    folders: Sequence[str] = ()
    has_ended: Callable[[], bool] = lambda: False


class Server:
    """A running `milvus-flight serve --embedded`. It exits when its standard input closes, so it ends with us."""

    def __init__(self, options: dict[str, str], ticket_key: str, user: User) -> None:
        self.access_token = secrets.token_hex(32)
        self.socket = ""
        self.user = user
        self.calls: set[object] = set()
        self.last_used = time.monotonic()
        with _binary.runnable(user.folders) as binary:
            # Unbuffered pipes hold no lock that a fork could copy. Its own session keeps Ctrl-C in a notebook from it.
            self.process = subprocess.Popen(
                [binary, "serve", "--embedded"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
                start_new_session=True,
            )
            self._last_lines: collections.deque[str] = collections.deque(maxlen=20)
            self._logger = threading.Thread(target=self._forward_log, name="milvus-flight-log", daemon=True)
            self._logger.start()
            try:
                addresses = self._handshake(
                    {"options": options, "access_token": self.access_token, "ticket_key": ticket_key, "socket": True}
                )
                self.uri, _, self.socket = addresses.partition(" and unix://")
            except BaseException:
                self.stop()
                raise

    def _handshake(self, settings: dict[str, object]) -> str:
        assert self.process.stdin
        assert self.process.stdout
        with contextlib.suppress(BrokenPipeError):  # Its last words say why.
            self.process.stdin.write(json.dumps(settings).encode() + b"\n")
        answer = select.poll()
        answer.register(self.process.stdout, select.POLLIN)
        if not answer.poll(_START_SECONDS * 1000):
            raise MilvusFlightError(f"the embedded server was not ready in {_START_SECONDS} s", "Unavailable")
        line = self.process.stdout.readline().decode(errors="replace").strip()
        if not line.startswith(_READY):
            raise MilvusFlightError(f"the embedded server did not start: {self.ending() or line}", "FailedPrecondition")
        return line.removeprefix(_READY)

    def _forward_log(self) -> None:
        assert self.process.stderr
        rest = b""
        with self.process.stderr as log:
            while chunk := log.read(65536):
                *lines, rest = (rest + chunk).split(b"\n")
                for line in lines:
                    self._last_lines.append(line.decode(errors="replace"))
                    _log.debug("server: %s", self._last_lines[-1])

    def is_idle(self) -> bool:
        return not self.calls and (time.monotonic() - self.last_used >= IDLE_SECONDS or self.user.has_ended())

    def ending(self) -> str | None:
        """Says how the server ended, or returns None if it is still running after a moment."""
        try:
            status = self.process.wait(1)
        except subprocess.TimeoutExpired:
            return None
        if status < 0:
            return f"it was killed by signal {-status}"
        self._logger.join(1)
        return "\n".join(self._last_lines.copy()) or f"it exited with status {status}"

    def let_go(self) -> None:
        """Closes this process's ends of the pipes."""
        for pipe in (self.process.stdin, self.process.stdout):
            assert pipe
            pipe.close()

    def stop(self) -> None:
        self.let_go()
        try:
            self.process.wait(2)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        if self.socket:
            with contextlib.suppress(OSError):  # It is there only if the server was killed.
                os.remove(self.socket)
                os.rmdir(os.path.dirname(self.socket))


_servers: dict[str, Server] = {}
_lock = threading.Lock()


@contextlib.contextmanager
def serving(options: dict[str, str], ticket_key: str, user: User) -> Iterator[Server]:
    """Gives this process's server for the options, started if it is not running, and keeps it for the block."""
    identity, call = json.dumps([options, ticket_key], sort_keys=True), object()
    with _lock:
        server = _servers.get(identity)
        if server is None or server.process.poll() is not None:
            if server is not None:
                server.stop()
            server = _servers[identity] = Server(options, ticket_key, user)
            threading.Thread(target=_end_idle, args=(identity, server), name="milvus-flight-idle", daemon=True).start()
        server.calls.add(call)
        server.user = user
    try:
        yield server
    finally:
        # The garbage collector can end the block on a thread that has the lock, so this takes none.
        server.last_used = time.monotonic()
        server.calls.remove(call)


def _end_idle(identity: str, server: Server) -> None:
    while True:
        time.sleep(1)
        with _lock:
            if _servers.get(identity) is not server:
                return
            if server.is_idle():
                del _servers[identity]
                break
    server.stop()


@atexit.register
def _stop_all() -> None:
    while _servers:
        _servers.popitem()[1].stop()


def _forget_in_child() -> None:
    # A forked child that kept the pipes would keep its parent's servers alive.
    global _lock
    _lock = threading.Lock()
    while _servers:
        _servers.popitem()[1].let_go()


os.register_at_fork(after_in_child=_forget_in_child)
