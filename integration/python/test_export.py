"""Other tools read what `milvus-flight export` writes."""

import subprocess

import duckdb
import polars
import pyarrow as pa
import pytest
from oracle import as_milvus_shows, by_key
from processes import command
from pyarrow import parquet

from milvus_flight import spark as mf


@pytest.fixture(scope="module")
def exports(options, typed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    for file in ("rows.parquet", "rows.arrow"):
        subprocess.run(**command(options, "export", typed.name, folder / file), check=True)
    return folder


def test_pyarrow_reads_both_formats_with_their_metadata(exports, typed):
    for table in (parquet.read_table(exports / "rows.parquet"), pa.ipc.open_file(exports / "rows.arrow").read_all()):
        assert as_milvus_shows(table.to_pylist()) == typed.rows
        assert table.schema.field("vec").metadata[b"milvus.dim"] == b"4"


def test_duckdb_reads_both_formats(exports, typed):
    # DuckDB's own reader of IPC files is an extension, which it would have to download.
    ipc = pa.ipc.open_file(exports / "rows.arrow").read_all()
    for relation in (duckdb.read_parquet(str(exports / "rows.parquet")), duckdb.from_arrow(ipc)):
        assert as_milvus_shows(relation.to_arrow_table().to_pylist()) == typed.rows


def test_each_reader_gets_the_nulls_and_sparse_vectors(lite, nullable, tmp_path):
    file = tmp_path / "rows.parquet"
    subprocess.run(**command(lite.options, "export", nullable.name, file, "--method", "query"), check=True)
    for table in (parquet.read_table(file), duckdb.read_parquet(str(file)).to_arrow_table()):
        assert by_key(row | {"words": dict(row["words"])} for row in table.to_pylist()) == nullable.rows
    flat = [{name: value for name, value in row.items() if name != "words"} for row in nullable.rows]
    assert by_key(polars.read_parquet(file).drop("words").to_dicts()) == flat
    without_text = polars.scan_parquet(file).filter(polars.col("text").is_null()).collect()  # by the statistics
    assert len(without_text) == sum(row["text"] is None for row in flat) > 0


def test_polars_reads_the_parquet(exports, typed):
    assert as_milvus_shows(polars.read_parquet(exports / "rows.parquet").to_dicts()) == typed.rows


def test_spark_reads_the_parquet_and_makes_the_collection_again(spark, exports, milvus, typed):
    df, copy = spark.read.parquet(str(exports / "rows.parquet")), milvus.new_name()
    assert as_milvus_shows(df.collect()) == typed.rows
    mf.write_collection(df, milvus.options_for(copy))
    assert milvus.fields(copy) == milvus.fields(typed.name)
