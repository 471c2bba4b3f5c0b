import contextlib
import re
from pathlib import Path

import pytest

import milvus_flight
from milvus_flight import MilvusFlightWarning, _commands
from milvus_flight._commands import choose_database
from milvus_flight._options import DEFAULTS, KEYS, SERVER_KEYS, Options

ROOT = Path(__file__).parents[3]
MANUAL = ROOT / "docs" / "options.md"
QUOTED_KEY = re.compile(r"""["']((?:milvus|zillizcloud)\.[\w.]*\w)["']""")


def keys_in(files):
    return {key for file in files for key in QUOTED_KEY.findall(file.read_text())}


def test_the_manual_lists_each_option_once_with_its_default():
    rows = [line.split("|")[1:3] for line in MANUAL.read_text().splitlines() if line.startswith("| `")]
    documented = [(key, default.strip(" `")) for keys, default in rows for key in re.findall("`(.*?)`", keys)]
    assert sorted(key for key, _ in documented) == sorted(KEYS)
    assert DEFAULTS.items() <= dict(documented).items()


def test_each_option_is_read_by_the_server_or_by_this_package():
    files = [file for file in Path(milvus_flight.__file__).parent.rglob("*.py") if file.name != "_options.py"]
    metadata = {"milvus.type", "milvus.auto_id", "milvus.function_output"}
    assert (keys_in(files) - metadata) | set(SERVER_KEYS) == set(KEYS)


def test_the_embedded_server_gets_the_options_that_it_reads():
    assert keys_in((ROOT / "cmd" / "milvus-flight").glob("embedded.go")) == set(SERVER_KEYS)


def test_the_jar_takes_the_same_options():
    sources = (ROOT / "spark-client" / "scala" / "src" / "main").rglob("*Option*.scala")
    assert {key.lower() for key in keys_in(sources)} == {key.lower() for key in KEYS}


def test_options_as_people_type_them():
    options = Options(
        {
            " MILVUS.Collection.Name ": " docs ",
            "milvus.columns": "id, vec ,",
            "milvus.partitions": ["a", "b"],
            "milvus.partition.name": "c",
            "milvus.read.method": "Storage",
            "milvus.read.vector.raw": True,
            "milvus.filter": " ",
            "milvus.database.name": None,
            "checkpointLocation": "Spark's own",
        }
    )
    assert _commands.read(options) == {
        "collection": "docs",
        "database": None,
        "columns": ["id", "vec"],
        "partitions": ["a", "b", "c"],
        "filter": None,
        "method": "storage",
        "consistency": None,
        "raw_vectors": True,
        "backup": None,
        "compression": None,
    }


def test_create_is_merged_over_the_other_options():
    options = {
        "milvus.collection.primaryKeyField": "id",
        "milvus.collection.autoID": "TRUE",
        "milvus.collection.vectorField": "vec",
        "milvus.collection.vectorDim": 8,
        "milvus.collection.create": '{"auto_id": false, "load": true}',
    }
    create = {"primary_key": "id", "auto_id": False, "vectors": {"vec": 8}, "load": True}
    assert _commands.write(Options(options), "docs")["create"] == create
    assert _commands.write(Options({}), "docs")["create"] == {}


def test_the_embedded_server_gets_no_milvus_credentials():
    options = Options({"Milvus.Port": 1, "milvus.rootpath": "", "milvus.password": "x", "milvus.token": "y"})
    assert options.for_server() == {"milvus.port": "1", "milvus.rootpath": ""}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("milvus.colection.name", "milvus.collection.name"),
        ("milvus.storage.pasword", "milvus.storage.password"),
        ("milvis.host", "milvus.host"),
        ("zillizcloud.api_key", "zillizcloud.apiKey"),
    ],
)
def test_a_misspelt_key_warns_with_the_nearest(typed, meant):
    with pytest.warns(milvus_flight.MilvusFlightWarning) as caught:
        Options({typed: "hunter2"})
    assert str(caught[0].message) == f"option {typed} is not known and has no effect; did you mean {meant}?"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("milvus.collection.autoID", "yes"),
        ("milvus.insertMaxBatchSize", "-1"),
        ("milvus.collection.create", "[]"),
        ("milvus.collection.create", "{"),
    ],
)
def test_a_bad_value_is_refused_by_its_key(key, value):
    with pytest.raises(ValueError, match=f"option {key} must be"):
        _commands.write(Options({key: value}), "docs")


@pytest.mark.parametrize(
    ("given", "database"),
    [
        ({"milvus.uri": "http://milvus:19530"}, None),
        ({"milvus.uri": "http://milvus:19530/"}, None),
        ({"milvus.uri": "http://milvus:19530/staging"}, "staging"),
        ({"milvus.uri": "https://[::1]/staging/"}, "staging"),
        ({"milvus.host": "milvus/staging"}, "staging"),
        ({"milvus.uri": "milvus", "milvus.host": "unused/staging"}, None),
        ({"milvus.uri": "milvus/staging", "milvus.database.name": "staging"}, "staging"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_path_of_the_uri_is_the_database(given, database):
    options = Options(given | {"path": "docs"})
    assert _commands.read(options)["database"] == _commands.write(options)["database"] == database


def test_a_named_database_wins_with_a_warning():
    staging = {"milvus.uri": "http://milvus/staging"}
    with pytest.warns(MilvusFlightWarning, match='"shop", though the path of option milvus.uri names "staging"'):
        assert choose_database(Options(staging | {"milvus.database.name": "shop"})) == "shop"
    with pytest.warns(MilvusFlightWarning, match='"default", though'):
        assert choose_database(Options(staging), "default") == "default"


def test_no_part_of_the_uri_is_passed_over():
    with pytest.raises(ValueError, match="must be the name of a database"):
        choose_database(Options({"milvus.uri": "http://milvus/v2/vectordb"}))
    with pytest.warns(MilvusFlightWarning, match="has no effect"):
        assert choose_database(Options({"milvus.uri": "http://milvus?db_name=a/b"})) is None


@pytest.mark.parametrize(
    ("given", "collection", "database", "warning"),
    [
        ({"path": "docs"}, "docs", None, None),
        ({"PATH": " shop.docs", "database": "shop"}, "docs", "shop", None),
        ({"collection": "docs", "database.name": "shop"}, "docs", "shop", None),
        ({"path": "docs", "milvus.collection.name": "docs"}, "docs", None, None),
        ({"path": "shop.other", "milvus.collection.name": "docs"}, "docs", None, 'the path is "shop.other"'),
        ({"path": "/tmp/x", "milvus.collection.name": "docs"}, "docs", None, 'the path is "/tmp/x"'),
        ({"collection": "other", "milvus.collection.name": "docs"}, "docs", None, "option collection has no effect"),
        ({}, "hello_milvus", None, '"hello_milvus" is used'),
        ({"path": "docs", "url": "jdbc:mysql:", "user": "me", "database": "sql"}, "docs", None, "taken for JDBC's"),
        ({"milvus.collection.name": "docs", "user": "me", "database": "sql"}, "docs", None, "taken for JDBC's"),
        ({"path": "docs", "user": "me", "database": "shop"}, "docs", "shop", None),
        ({"user": "me", "database": "shop", "Collection": "docs"}, "docs", "shop", None),
        ({"path": "docs", "mode": "upsert"}, "docs", None, "did you mean milvus.write.mode"),
        ({"path": "docs", "colection": "other"}, "docs", None, "did you mean milvus.collection.name"),
    ],
)
def test_the_ways_to_name_a_collection(given, collection, database, warning):
    with pytest.warns(MilvusFlightWarning, match=warning) if warning else contextlib.nullcontext():
        assert _commands.target(Options(given)) == {"collection": collection, "database": database}


@pytest.mark.parametrize(
    "given", [{"path": "/tmp/x"}, {"path": "a.b.c"}, {"paths": '["a","b"]'}, {"path": "a.b", "database": "c"}]
)
def test_a_path_that_names_no_one_collection_is_refused(given):
    with pytest.raises(ValueError, match="the path"):
        _commands.target(Options(given))


def test_options_that_bear_on_an_overwrite():
    narrowing = Options({"partitions": "p1", "filter": "id < 4", "overwriteSchema": True})
    assert _commands.overwriting(narrowing, True) == {
        "overwrite": True,
        "replace_schema": True,
        "overwrite_only": {"partitions": ["p1"], "filter": "id < 4"},
    }
    with pytest.warns(MilvusFlightWarning, match="no effect without an overwrite"):
        assert _commands.overwriting(narrowing, False) == {"overwrite": False}
    assert _commands.overwriting(Options({}), True, dynamic=True)["overwrite_only"] == {"written_partitions": True}
    assert not _commands.overwriting(Options({"partitionOverwriteMode": "STATIC"}), True, True)["overwrite_only"]
