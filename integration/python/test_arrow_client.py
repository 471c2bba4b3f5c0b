"""`milvus_flight.connect`, on its embedded server."""

import numpy as np
import pyarrow as pa
import pytest
from datasets import point_table, points
from oracle import as_milvus_shows, by_key

import milvus_flight
from milvus_flight import MilvusFlightError, MilvusFlightWarning


def keys(reader):
    return sorted(reader.read_all()["id"].to_pylist())


def test_a_read_can_be_narrowed(client, milvus, typed):
    name, recent = typed.name, 'year >= 2020 and text != "a"'
    assert keys(client.read(name, filter=recent)) == [row["id"] for row in milvus.rows(name, recent)]
    assert keys(client.read(name, partitions=["late"])) == [row["id"] for row in typed.rows if row["id"] >= 400]
    assert client.read(name, limit=5).read_all().num_rows == 5
    assert client.read(name, columns=["vec", "_timestamp", "id"]).schema.names == ["vec", "_timestamp", "id"]
    assert client.count(name) == milvus.count(name)
    assert client.count(name, filter=recent) == milvus.count(name, recent)
    assert name in client.list_collections()


def test_a_copy_is_the_same_collection(client, milvus, typed):
    copy = milvus.new_name()
    assert client.write(client.read(typed.name), copy, create={"load": True}) == len(typed.rows)
    assert milvus.fields(copy) == milvus.fields(typed.name)
    assert milvus.rows(copy) == typed.rows


def test_insert_upsert_and_delete(client, slot):
    client.write(point_table(slot.keys).to_pandas(), slot.name)
    client.write(point_table(slot.keys[:100]), slot.name, mode="upsert")
    assert client.write(pa.table({"id": slot.keys[1::2]}), slot.name, mode="delete") == 300
    slot.assert_holds(slot.keys[::2])


def test_100_000_rows_of_768_dimensions_come_back_with_their_own_vectors(client, milvus):
    name, rows = milvus.new_name(), 100_000
    vectors = np.random.default_rng(0).random((rows, 768), dtype=np.float32)
    table = pa.table({"id": np.arange(rows), "vec": pa.FixedSizeListArray.from_arrays(vectors.ravel(), 768)})
    assert client.write(table, name, create={"primary_key": "id"}) == rows
    seen = np.zeros(rows, int)
    for batch in client.read(name, method="storage"):
        ids = batch["id"].to_numpy()
        np.add.at(seen, ids, 1)
        assert np.array_equal(batch["vec"].flatten().to_numpy().reshape(-1, 768), vectors[ids])
    assert (seen == 1).all()

    # A refusal that comes while the client is still sending is not lost.
    with pytest.raises(MilvusFlightError, match=r'column "id", row 0: got null'):
        client.write(table.set_column(0, "id", pa.nulls(rows, pa.int64())), name)
    client.drop_collection(name)
    assert not milvus.client.has_collection(name)


def test_an_overwrite_is_all_or_nothing(client, milvus):
    name = milvus.new_name()
    client.write(point_table(range(10)), name, create={"primary_key": "id"})

    def cut_short():
        yield from point_table(range(100, 110)).to_batches()
        raise OSError("disk gone")

    with pytest.raises(OSError, match="disk gone"):
        client.write(pa.RecordBatchReader.from_batches(point_table([]).schema, cut_short()), name, overwrite=True)
    assert milvus.rows(name) == points(range(10))
    assert client.write(point_table(range(5, 20)), name, overwrite=True) == 15
    assert milvus.rows(name) == points(range(5, 20))


def test_nulls_and_sparse_vectors(lite, nullable):
    copy = lite.new_name()
    with milvus_flight.connect(options=lite.options) as client:
        table = client.read(nullable.name).read_all()
        client.write(table, copy, create={})
    assert by_key(table.to_pylist(maps_as_pydicts="strict")) == nullable.rows == lite.rows(copy)


def test_an_empty_collection_gives_its_schema(client, milvus):
    name = milvus.new_name()
    assert client.write(point_table([]), name, create={"primary_key": "id"}) == 0
    table = client.read(name).read_all()
    assert (table.num_rows, table.schema) == (0, client.schema(name))


def test_the_wrong_storage_never_reads_as_empty(options, typed, tmp_path):
    with milvus_flight.connect(options={**options, "milvus.fs": "file://", "milvus.rootpath": tmp_path}) as client:
        with pytest.raises(MilvusFlightError, match=tmp_path.name):
            client.read(typed.name, method="storage").read_all()
        with pytest.warns(MilvusFlightWarning, match=f"reading {typed.name} by query"):
            reader = client.read(typed.name)
        assert as_milvus_shows(reader.read_all().to_pylist()) == typed.rows


def test_errors_say_what_is_wrong(client, typed, slot):
    for call, code, words in [
        (lambda: client.read("no_such_collection"), "NotFound", "no_such_collection"),
        (lambda: client.read(typed.name, columns=["vect"]), "NotFound", "vect"),
        (lambda: client.read(typed.name, method="fast"), "InvalidArgument", "fast"),
        (lambda: client.write(point_table([1]), "no_such_collection"), "NotFound", "no_such_collection"),
        (
            lambda: client.write(pa.table({"id": slot.keys[:2], "vec": [[1.0] * 4, [1.0] * 3]}), slot.name),
            "InvalidArgument",
            r'^column "vec", row 1.*got 3 values, want dimension 4.*0 rows were stored before this failure$',
        ),
    ]:
        with pytest.raises(MilvusFlightError, match=words) as caught:
            call()
        assert caught.value.code == code


def test_a_wrong_password_is_refused_and_not_repeated(options, typed):
    if "milvus.token" not in options:
        pytest.skip("this Milvus has authorization off")
    with pytest.raises(MilvusFlightError) as caught:
        milvus_flight.connect(options={**options, "milvus.token": "root:hunter2"}).read(typed.name)
    assert caught.value.code == "Unauthenticated"
    assert "hunter2" not in str(caught.value)


def test_the_path_of_the_uri_is_the_database(client, milvus, options):
    name = database = milvus.new_name()
    create = {"primary_key": "id"}
    client.write(pa.table({"id": [1, 2], "vec": [[1.0, 1.0]] * 2}), name, create=create)
    with milvus_flight.connect(options=options | {"milvus.uri": f"{options['milvus.uri']}/{database}"}) as within:
        within.write(pa.table({"id": [3], "vec": [[3.0, 3.0]]}), name, create=create, overwrite=True)
        assert within.list_collections() == client.list_collections(database=database) == [name]
        assert keys(within.read(name)) == [3]
        with pytest.warns(MilvusFlightWarning, match='using database "default", though'):
            assert keys(within.read(name, database="default")) == [1, 2]
        within.drop_collection(name)
    milvus.client.drop_database(database)
    assert keys(client.read(name)) == [1, 2]
