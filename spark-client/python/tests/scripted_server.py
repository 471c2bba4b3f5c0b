"""A mock of our Flight server that a test scripts, for what a client must do whatever the server says."""

import json
import threading

import pyarrow as pa
from pyarrow import flight

SCHEMA = pa.schema({"id": pa.int64(), "padding": pa.binary()})


def batch_of(*ids, padding=0):
    return pa.record_batch([list(ids), [bytes(padding)] * len(ids)], schema=SCHEMA)


class Headers(flight.ServerMiddlewareFactory):
    def __init__(self):
        self.last = {}

    def start_call(self, info, headers):
        self.last = headers


class ScriptedServer(flight.FlightServerBase):
    def __init__(self, schema=SCHEMA):
        self.schema = schema
        self.headers = Headers()
        super().__init__("grpc://127.0.0.1:0", middleware={"headers": self.headers})
        self.uri = f"grpc://127.0.0.1:{self.port}"
        self.answers = {
            "version": {"version": "0.1.0", "protocol": 1},
            "begin_write": {"job": "j1"},
            "commit_write": {"rows": 3},
            "abort_write": {},
        }
        self.endpoints = []  # each is called with the call's context, and gives batches
        self.total_records = -1
        self.about = {}
        self.warnings = []
        self.calls = []
        self.received = []
        self.stream_ended = threading.Semaphore(0)

    def do_action(self, context, action):
        self.calls.append((action.type, json.loads(action.body.to_pybytes())))
        yield json.dumps(self.answers[action.type]).encode()

    def get_schema(self, context, descriptor):
        return flight.SchemaResult(self.schema)

    def get_flight_info(self, context, descriptor):
        self.calls.append(("plan", json.loads(descriptor.command)))
        endpoints = [flight.FlightEndpoint(str(number), []) for number in range(len(self.endpoints))]
        return flight.FlightInfo(
            self.schema, descriptor, endpoints, self.total_records, -1, app_metadata=json.dumps(self.about)
        )

    def do_get(self, context, ticket):
        def batches():
            try:
                yield from self.endpoints[int(ticket.ticket)](context)
            finally:
                self.stream_ended.release()

        return flight.GeneratorStream(self.schema, batches())

    def do_put(self, context, descriptor, reader, writer):
        self.calls.append(("put", json.loads(descriptor.command)))
        self.received = [chunk.data for chunk in reader]
        rows = sum(batch.num_rows for batch in self.received)
        writer.write(pa.py_buffer(json.dumps({"rows": rows, "warnings": self.warnings}).encode()))
