"""Flight calls that Ctrl-C ends. pyarrow blocks in them with signals unheeded, and can cancel none but a DoGet."""

from __future__ import annotations

import json
import queue
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import pyarrow as pa
from pyarrow import flight

Headers = list[tuple[bytes, bytes]]
_Result = TypeVar("_Result")

_ANSWER_SECONDS = 1
_ENDING_SECONDS = 10


class Call:
    """One call, under a name by which the server can be asked to cancel it."""

    def __init__(self, client: flight.FlightClient, headers: Headers) -> None:
        self.client = client
        self._headers = headers
        self._name = secrets.token_hex(16)
        self.options = flight.FlightCallOptions(headers=[*headers, (b"x-call-id", self._name.encode())])
        self._step: threading.Thread | None = None

    def wait(self, step: Callable[..., _Result], *arguments: Any) -> _Result:
        """Runs a step of the call. Signals reach only the main thread, so that one waits for another to run it."""
        if threading.current_thread() is not threading.main_thread():
            return step(*arguments)
        ended: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
        results: list[_Result] = []

        def run() -> None:
            try:
                results.append(step(*arguments))
            except BaseException as error:
                ended.put(error)
            else:
                ended.put(None)

        thread = self._step = threading.Thread(target=run, name="milvus-flight-call", daemon=True)
        try:
            thread.start()
            failure = ended.get()
        except BaseException:
            self._end(thread)
            raise
        self._step = None
        if failure is not None:
            raise failure
        return results[0]

    def is_blocked(self) -> bool:
        """Whether a step that was given up still runs. The call's objects are then that step's alone."""
        return self._step is not None and self._step.is_alive()

    def cancel(self) -> bool:
        """Returns whether the server has the call, and so will end it."""
        request = flight.Action("cancel_call", json.dumps({"id": self._name}).encode())
        options = flight.FlightCallOptions(headers=self._headers, timeout=_ANSWER_SECONDS)
        try:
            (reply,) = self.client.do_action(request, options)
        except (pa.ArrowException, OSError):
            return False
        return bool(json.loads(reply.body.to_pybytes())["found"])

    def _end(self, step: threading.Thread) -> None:
        """Waits while the server cleans up, since an abort may follow."""
        start = time.monotonic()
        while step.is_alive() and time.monotonic() < start + _ANSWER_SECONDS:
            if self.cancel():
                step.join(_ENDING_SECONDS)
                return
            step.join(0.1)  # The call may still be on its way.
