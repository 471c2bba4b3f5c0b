"""Reads the endpoints of a plan side by side, a bounded number of batches ahead of the consumer."""

from __future__ import annotations

import atexit
import collections
import os
import queue
import threading
import weakref
from collections.abc import Iterator

import pyarrow as pa

from milvus_flight._connection import Connection, Plan
from milvus_flight._errors import MilvusFlightError
from milvus_flight._streams import Stream

STREAMS = max(4, min(8, os.cpu_count() or 1))  # even on two cores, some wait for storage
BATCHES_AHEAD = 2 * STREAMS


class Fetch:
    """One read. `stop` can run inside the garbage collector on any thread, so nothing here takes a lock."""

    def __init__(self, connection: Connection, plan: Plan) -> None:
        self._connection = connection
        self._rows = plan.rows
        self._tickets = collections.deque(plan.tickets)
        self._ready: queue.SimpleQueue[pa.RecordBatch | BaseException | None] = queue.SimpleQueue()
        self._room: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._streams: set[Stream] = set()
        self._threads: list[threading.Thread] = []
        self._stopped = False
        _fetches.add(self)

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Starts on the first batch asked for, and stops when the iterator ends or is dropped."""
        try:
            self._start()
            running, rows = len(self._threads), 0
            while running:
                item = self._ready.get()
                if self._stopped:
                    raise MilvusFlightError("the client was closed before the read had ended", "Canceled")
                if isinstance(item, BaseException):
                    raise item
                if item is None:
                    running -= 1
                    continue
                self._room.put(None)
                rows += item.num_rows
                yield item
            if self._rows not in (None, rows):
                raise MilvusFlightError(f"the server planned {self._rows} rows and sent {rows}", "DataLoss")
        finally:
            self.stop()

    def stop(self) -> None:
        self._stopped = True
        for _ in self._threads:
            self._room.put(None)
        for stream in self._streams.copy():
            stream.cancel()

    def _start(self) -> None:
        for _ in range(BATCHES_AHEAD):
            self._room.put(None)
        for _ in range(min(STREAMS, len(self._tickets))):
            thread = threading.Thread(target=self._work, name="milvus-flight-read", daemon=True)
            thread.start()
            self._threads.append(thread)

    def _work(self) -> None:
        try:
            while not self._stopped and (ticket := self._next_ticket()) is not None:
                with self._connection.get(ticket) as stream:
                    self._streams.add(stream)
                    try:
                        self._pump(stream)
                    finally:
                        self._streams.remove(stream)
        except BaseException as error:
            self._ready.put(error)
        else:
            self._ready.put(None)

    def _next_ticket(self) -> bytes | None:
        try:
            return self._tickets.popleft()
        except IndexError:
            return None

    def _pump(self, stream: Stream) -> None:
        if self._stopped:
            return
        for batch in stream:
            self._room.get()
            if self._stopped:
                return
            self._ready.put(batch)


_fetches: weakref.WeakSet[Fetch] = weakref.WeakSet()
os.register_at_fork(after_in_child=_fetches.clear)


@atexit.register
def _stop_all() -> None:
    # A thread that comes back from pyarrow while the interpreter shuts down aborts the process.
    for fetch in list(_fetches):
        fetch.stop()
        for thread in fetch._threads:
            thread.join(5)
