"""The pyarrow and Spark sides of the benchmark. Each line on stdin names a job, and the answer is its seconds."""

import contextlib
import functools
import itertools
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import flight
from pymilvus import MilvusClient
from pyspark.sql import DataFrame, SparkSession
from service_options import options_for

import milvus_flight
from milvus_flight import spark as mf

WARM_UPS = 6  # until the JVM has compiled the scan


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def expect(what: str, holds: bool) -> None:
    if not holds:
        raise SystemExit(f"{what} gave wrong values")


def as_lists(table: pa.Table) -> pa.Table:
    return table.cast(pa.schema({"id": pa.int64(), "text": pa.string(), "vec": pa.list_(pa.float32())}))


class Jobs:
    def __init__(self, rows: Path) -> None:
        self.table = pa.ipc.open_stream(rows.read_bytes()).read_all()
        self.parquet = rows.with_name("parquet")
        self.options = options_for(os.environ) | {"milvus.read.consistency": "flushed"}
        self.limits = itertools.count(257)

    def of(self, collection: str) -> dict[str, str]:
        return self.options | {"milvus.collection.name": collection}

    @functools.cached_property
    def spark(self) -> SparkSession:
        self.parquet.mkdir(exist_ok=True)
        for i, start in enumerate(range(0, len(self.table), size := len(self.table) // 4)):
            part = as_lists(self.table.slice(start, size))
            pq.write_table(part, self.parquet / f"{i}.parquet", compression="none", use_dictionary=False)
        (jar,) = (Path(__file__).parents[2] / "bin").glob("milvus-flight-spark3_2.12-*.jar")
        settings = {"spark.jars": str(jar), "spark.driver.memory": "4g", "spark.log.level": "ERROR"}
        quiet = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false"}
        return SparkSession.builder.master("local[*]").config(map={**settings, **quiet}).getOrCreate()

    def start(self, _: bool) -> float:
        options = self.options | {"milvus.flight.memoryLimit": f"{next(self.limits)}MiB"}  # and so a new server
        return seconds(lambda: milvus_flight.connect(options=options))

    def streaming(self, thorough: bool, read: Callable[[], Iterable[pa.RecordBatch]], want: pa.Table) -> float:
        if thorough:
            expect("a read", as_lists(pa.Table.from_batches(list(read()))).sort_by("id") == as_lists(want))
        return seconds(lambda: expect("a read", sum(map(len, read())) == len(want)))

    def read(self, thorough: bool, collection: str, *more: str) -> float:
        options = self.options | dict(option.split("=") for option in more)
        with milvus_flight.connect(options=options) as client:
            return self.streaming(thorough, lambda: client.read(collection), self.table)

    def read_plainly(self, thorough: bool, uri: str, collection: str) -> float:
        """With nothing but pyarrow, and a thread for each of four endpoints."""
        client = flight.connect(uri)
        token = os.environ["MILVUS_FLIGHT_TEST_TOKEN"]
        call = flight.FlightCallOptions(headers=[(b"authorization", f"Bearer {token}".encode())])
        command = flight.FlightDescriptor.for_command(json.dumps({"collection": collection, "consistency": "flushed"}))

        def read(keep: Callable[[pa.RecordBatch], Any]) -> list[Any]:
            def fetch(endpoint: flight.FlightEndpoint) -> list[Any]:
                return [keep(chunk.data) for chunk in client.do_get(endpoint.ticket, call)]

            with ThreadPoolExecutor(4) as threads:
                return list(itertools.chain(*threads.map(fetch, client.get_flight_info(command, call).endpoints)))

        if thorough:
            self.streaming(True, lambda: read(lambda batch: batch), self.table)
        return seconds(lambda: expect("a read", sum(read(len)) == len(self.table)))

    def iterate(self, thorough: bool, collection: str) -> float:
        milvus = MilvusClient(os.environ["MILVUS_FLIGHT_TEST_MILVUS_URI"], token=os.environ["MILVUS_FLIGHT_TEST_TOKEN"])

        def pages() -> Iterator[list[dict[str, Any]]]:
            iterator = milvus.query_iterator(collection, batch_size=5000, output_fields=["id", "text", "vec"])
            while page := iterator.next():
                yield page

        with contextlib.closing(milvus):
            if thorough:
                first = pa.Table.from_pylist(list(next(pages())), as_lists(self.table[:0]).schema)
                expect("pymilvus", first == as_lists(self.table[: len(first)]))
            return seconds(lambda: expect("pymilvus", sum(map(len, pages())) == len(self.table)))

    @functools.cached_property
    def unit_vectors(self) -> pa.Table:
        vectors = self.table["vec"].combine_chunks().flatten().to_numpy().reshape(len(self.table), -1)
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        return self.table.set_column(2, "vec", pa.FixedSizeListArray.from_arrays(units.ravel(), units.shape[1]))

    def pack(self, _: bool, segment: str) -> float:
        """Writes the three column groups of a segment with the writer and the settings of Milvus 2.6."""
        rows, floats = self.unit_vectors, self.unit_vectors["vec"].chunk(0).values
        stored = pa.Array.from_buffers(pa.binary(floats.nbytes // len(rows)), len(rows), [None, floats.buffers()[1]])
        groups = {
            0: {100: ("id", rows["id"]), 0: ("RowID", rows["id"]), 1: ("Timestamp", pa.repeat(1, len(rows)))},
            1: {101: ("text", rows["text"])},
            102: {102: ("vec", stored)},
        }
        for folder, columns in groups.items():
            fields = [
                pa.field(name, values.type, False, {"PARQUET:field_id": str(number)})
                for number, (name, values) in columns.items()
            ]
            schema = pa.schema(fields, {"group_field_id_list": "100,0,1;101;102"})
            group = pa.table([values for _, values in columns.values()], schema=schema)
            Path(segment, str(folder)).mkdir(parents=True)
            rows_in_a_mebibyte = len(group) * 2**20 // group.nbytes
            settings = {"compression": "zstd", "compression_level": 3, "write_statistics": folder == 0}
            pq.write_table(group, Path(segment, str(folder), "1"), row_group_size=rows_in_a_mebibyte, **settings)
        return 0

    def read_packed(self, thorough: bool, backup: str) -> float:
        with milvus_flight.connect(options=self.options | {"milvus.backup.dir": backup}) as client:
            return self.streaming(thorough, lambda: client.read("c"), self.unit_vectors)

    def read_parquet(self, _: bool, folder: str) -> float:
        files = list(Path(folder).glob("insert_log/*/*/*/*/*"))
        return seconds(lambda: expect("pyarrow", {len(pq.read_table(file)) for file in files} == {len(self.table)}))

    def check_export(self, _: bool, file: str) -> float:
        return self.streaming(True, lambda: pq.read_table(file).to_batches(), self.table)

    def write_parquet(self, _: bool, file: str) -> float:
        took = seconds(lambda: pq.write_table(self.table, file))
        os.remove(file)
        return took

    def write(self, _: bool, uri: str, collection: str) -> float:
        with milvus_flight.connect(uri, options=self.options) as client:
            return seconds(lambda: expect("a write", client.write(self.table, collection) == len(self.table)))

    def save(self, _: bool, collection: str) -> float:
        df = self.spark.read.parquet(str(self.parquet))
        return seconds(df.write.format("milvus").mode("append").options(**self.of(collection)).save)

    def held(self) -> DataFrame:
        """As many rows, from one batch that each task sends over and over."""
        (batch,) = as_lists(self.table.take(list(range(500)))).to_batches()

        def repeat(numbers: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            return (batch for part in numbers for _ in range(len(part)))

        return self.spark.range(len(self.table) // len(batch)).mapInArrow(
            repeat, "id long, text string, vec array<float>"
        )

    def aggregate(self, thorough: bool, route: str, collection: str) -> float:
        routes: dict[str, Callable[[], DataFrame]] = {
            "jar": lambda: self.spark.read.format("milvus").options(**self.of(collection)).load(),
            "parquet": lambda: self.spark.read.parquet(str(self.parquet)),
            "python": lambda: mf.read_collection(self.spark, self.of(collection)),
            "held": self.held,
        }
        source, times = (self.table[:500], len(self.table) // 500) if route == "held" else (self.table, 1)
        columns = [source["id"], pc.utf8_length(source["text"]), pc.list_element(source["vec"], 767)]
        want = [times * pc.sum(column).as_py() for column in columns]

        def run() -> None:
            (got,) = routes[route]().selectExpr("sum(id)", "sum(length(text))", "sum(vec[767])").collect()
            expect(route, all(math.isclose(a, b, rel_tol=1e-12, abs_tol=1e-6) for a, b in zip(got, want, strict=True)))

        for _ in range(WARM_UPS if thorough else 0):
            run()
        return seconds(run)


def main() -> None:
    # The JVM inherits standard output, and must not write among the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    jobs = Jobs(Path(sys.argv[1]))
    for line in sys.stdin:
        name, thorough, arguments = json.loads(line)
        print(getattr(jobs, name)(thorough, *arguments), file=answers, flush=True)


if __name__ == "__main__":
    main()
