"""Milvus's own answers, through pymilvus. Nothing here uses the package under test."""

import json
import uuid

from pymilvus import DataType, MilvusClient

INDEXES = {
    DataType.FLOAT_VECTOR: {"index_type": "FLAT", "metric_type": "L2"},
    DataType.BINARY_VECTOR: {"index_type": "BIN_FLAT", "metric_type": "HAMMING"},
    DataType.SPARSE_FLOAT_VECTOR: {"index_type": "SPARSE_INVERTED_INDEX", "metric_type": "IP"},
}
ID = {"field_name": "id", "datatype": DataType.INT64, "is_primary": True}
VEC = {"field_name": "vec", "datatype": DataType.FLOAT_VECTOR, "dim": 4}


class Oracle:
    def __init__(self, options, database=""):
        self.options = options
        self.client = MilvusClient(options["milvus.uri"], token=options.get("milvus.token", ""), db_name=database)
        self.prefix = f"py_{uuid.uuid4().hex[:8]}_"

    def close(self):
        for name in self.client.list_collections():
            if name.startswith(self.prefix):
                self.client.drop_collection(name)
        self.client.close()

    def new_name(self):
        return self.prefix + uuid.uuid4().hex[:8]

    def options_for(self, name, **more):
        """Keywords stand for options: write_mode is milvus.write.mode."""
        named = {"milvus." + key.replace("_", "."): value for key, value in more.items()}
        return {**self.options, "milvus.collection.name": name, **named}

    def create(self, *fields, dynamic=False):
        name, schema = self.new_name(), MilvusClient.create_schema(enable_dynamic_field=dynamic)
        for field in fields:
            schema.add_field(**field)
        self.client.create_collection(name, schema=schema)
        return name

    def fields(self, name):
        """What makes two collections the same kind."""
        described = self.client.describe_collection(name)
        fields = [{key: value for key, value in field.items() if key != "field_id"} for field in described["fields"]]
        return {"dynamic": described["enable_dynamic_field"], **{field["name"]: field for field in fields}}

    def load(self, name):
        if self.client.get_load_state(name)["state"].name == "Loaded":
            return
        if not self.client.list_indexes(name):
            indexes = self.client.prepare_index_params()
            for field in self.client.describe_collection(name)["fields"]:
                if field["type"] in INDEXES:
                    indexes.add_index(field["name"], **INDEXES[field["type"]])
            self.client.create_index(name, indexes)
        self.client.load_collection(name)

    def query(self, name, columns, where, **more):
        self.load(name)
        return self.client.query(name, where, output_fields=columns, consistency_level="Strong", **more)

    def rows(self, name, where="id >= 0", **more):
        return by_key(
            {key: plain(value) for key, value in row.items()} for row in self.query(name, ["*"], where, **more)
        )

    def count(self, name, where=""):
        """Unlike `rows`, it counts a key that is stored twice as two."""
        return self.query(name, ["count(*)"], where)[0]["count(*)"]


def plain(value):
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, (str, bytes, dict)) or not hasattr(value, "__len__"):
        return value
    items = [plain(item) for item in value]
    return items[0] if items and isinstance(items[0], bytes) else items  # a binary vector comes inside a list


def by_key(rows):
    return sorted(rows, key=lambda row: row["id"])


def as_milvus_shows(rows):
    """Rows that were read, from Arrow or Spark, in the form of `Oracle.rows`: "doc" is JSON, and $meta is spread."""
    shown = []
    for given in rows:
        row = given.asDict() if hasattr(given, "asDict") else dict(given)
        row |= json.loads(row.pop("$meta", "{}"))
        if row.get("doc") is not None:
            row["doc"] = json.loads(row["doc"])
        shown.append(row)
    return by_key(shown)
