"""Jobs on the tables of a catalog: Milvus's for the jar, and Spark's own for Parquet."""

import datetime
import decimal
import json
import uuid

import pytest
from pyspark.ml.functions import array_to_vector
from pyspark.sql.functions import expr, lit

from jobs.routes import KEY
from jobs.rows import collected, expected, frame
from jobs.table import PARQUET, PYTHON, job

NO_CATALOG = {PYTHON: "Spark takes no catalog from Python"}
ONLY_MILVUS = NO_CATALOG | {PARQUET: "Spark's own catalog cannot"}
COLUMNS = "id bigint, text string, vec array<float>"


class Table:
    """A new name in the route's catalog."""

    def __init__(self, on):
        self.on, self.is_parquet = on, on.format == "parquet"
        self.collection = f"t{uuid.uuid4().hex}" if self.is_parquet else on.new_name()
        self.name = self.collection if self.is_parquet else f"milvus.default.{self.collection}"

    def __str__(self):
        return self.name

    def using(self, **create):
        described = json.dumps({"primary_key": "id", "vectors": {"vec": 2}} | create)
        return "USING parquet" if self.is_parquet else f"TBLPROPERTIES ('collection.create' = '{described}')"

    def create(self, columns=COLUMNS, **create):
        self.on.spark.sql(f"CREATE TABLE {self} ({columns}) {self.using(**create)}")
        return self

    def fill(self, df):
        self.on.writer(df).saveAsTable(self.name)
        return self

    def read(self):
        return self.on.spark.table(self.name)

    def stored(self):
        return collected(self.read()) if self.is_parquet else self.on.stored(self.collection)


def select(keys, text="old", dim=2):
    """The rows of `frame`, in SQL and under other names."""
    return f"SELECT id AS a, '{text}' AS b, array_repeat(float(id), {dim}) AS c FROM range({keys.start}, {keys.stop})"


def is_spark(on, line):
    return on.spark.version.startswith(line)


def is_cached(df):
    return "InMemoryRelation" in df._jdf.queryExecution().withCachedData().toString()


@job(cannot=NO_CATALOG, every_spark=True)
def insert_goes_by_position_or_by_name_and_casts(on):
    table, sql = Table(on).create("id bigint, text string, n int, vec array<float>"), on.spark.sql
    sql(f"INSERT INTO {table} SELECT 1 AS n, 1.5D AS vec, 7 / 2 AS id, array(1, 0.5) AS text")
    sql(f"INSERT INTO {table} (vec, n, text, id) VALUES (array(2, 2), 5, true, 2)")
    sql("SELECT array(3D, 3D) AS VEC, 6L AS n, 3 AS id, 9 AS text").write.mode("append").saveAsTable(table.name)
    with pytest.raises(Exception, match=r"(?i)cannot safely cast"):
        sql(f"INSERT INTO {table} VALUES ('4', 'a', 1, array(4, 4))")
    with pytest.raises(Exception, match="overflow"):
        sql(f"INSERT INTO {table} SELECT 4, 'a', id + 5000000000, array(4, 4) FROM range(1)")
    with pytest.raises(Exception, match=r"column"):
        sql(f"INSERT INTO {table} VALUES (4, 'a', array(4, 4))")
    assert collected(table.read()) == [
        {"id": 1, "text": "1.5", "n": 3, "vec": [1, 0.5]},
        {"id": 2, "text": "true", "n": 5, "vec": [2, 2]},
        {"id": 3, "text": "9", "n": 6, "vec": [3, 3]},
    ]


@job(cannot=ONLY_MILVUS, every_spark=True)
def insert_leaves_auto_id_to_milvus(on):
    table, sql = Table(on).create(auto_id=True), on.spark.sql
    sql(f"INSERT INTO {table} (vec, text) VALUES (array(1, 1), 'listed')")
    sql(f"INSERT INTO {table} VALUES ('left out', array(2, 2))")
    sql(f"INSERT INTO {table} VALUES (NULL, 'null', array(3, 3))")
    frame(on, range(4, 5), "by name").drop("id").writeTo(table.name).append()
    for with_key in ("VALUES (9, 'a', array(9, 9))", "(id, vec) VALUES (9, array(9, 9))"):
        with pytest.raises(Exception, match=r'auto ID|"text"'):
            sql(f"INSERT INTO {table} {with_key}")
    found = sorted((row.vec[0], row.text) for row in table.read().collect())
    assert found == [(1, "listed"), (2, "left out"), (3, "null"), (4, "by name")]


@job(cannot=ONLY_MILVUS, every_spark=True)
def writes_to_a_table_take_options_partitions_and_dynamic_fields(on):
    table = Table(on).create(dynamic=True)
    on.spark.sql(f"INSERT INTO {table} SELECT *, '{{}}', concat('p', a % 2) AS _partition FROM ({select(range(4))})")
    changed = table.read().select("*", "_partition").where("id > 1").withColumn("page", lit(7))
    changed.writeTo(table.name).option("write.mode", "upsert").append()
    odd = on.spark.read.option("partitions", "p1").table(table.name).select("id", "$meta", "_partition")
    assert sorted(map(tuple, odd.collect())) == [(1, "{}", "p1"), (3, '{"page":7}', "p1")]
    assert table.read().count() == 4


@job(cannot=NO_CATALOG, every_spark=True)
def a_cached_table_is_used_and_kept_fresh(on):
    table, sql = Table(on).fill(frame(on, range(2))), on.spark.sql
    sql(f"CACHE TABLE {table}")
    assert is_cached(sql(f"SELECT id FROM {table}"))
    held = table.read().where("id > 0").cache()
    assert held.count() == 1
    sql(f"INSERT INTO {table} {select(range(2, 3))}")
    assert (table.read().count(), held.count()) == (3, 2)

    folder = sql(f"DESCRIBE EXTENDED {table}").where("col_name = 'Location'").first()
    on.write(frame(on, range(3, 4)), folder[1] if table.is_parquet else table.collection)
    sql(f"REFRESH TABLE {table}")
    assert collected(table.read()) == expected(range(4))
    assert is_cached(table.read())
    sql(f"UNCACHE TABLE {table}")
    assert not is_cached(table.read())


@job(cannot=NO_CATALOG, every_spark=True)
def a_cached_table_is_fresh_under_both_of_its_names(on):
    table, sql = Table(on).fill(frame(on, range(2))), on.spark.sql
    other = f"default.{table}" if table.is_parquet else f"milvus.{table.collection}"
    sql(f"CACHE TABLE {table}")
    sql(f"INSERT INTO {other} {select(range(2, 3))}")
    assert is_cached(table.read())
    assert table.read().count() == 3
    if not table.is_parquet:
        sql(f"DELETE FROM {other} WHERE id = 0")
        assert table.read().count() == 2
    sql(f"DROP TABLE {other}")
    assert not is_cached(table.create().read())


@job(cannot=NO_CATALOG, every_spark=True)
def insert_overwrite_in_dynamic_mode_and_truncate(on):
    table = Table(on).fill(frame(on, range(3)))
    with on.setting("spark.sql.sources.partitionOverwriteMode", "dynamic"):
        on.spark.sql(f"INSERT OVERWRITE {table} {select(range(5, 7), 'new')}")
    assert collected(table.read()) == expected(range(5, 7), "new")
    on.spark.sql(f"TRUNCATE TABLE {table}")
    assert table.read().collect() == []
    assert table.read().columns == ["id", "text", "vec"]


@job(cannot=ONLY_MILVUS)
def an_overwrite_of_part_of_a_table_loses_no_other_part(on):
    table = Table(on).fill(frame(on, range(4)).selectExpr("*", "concat('p', id % 2) AS _partition"))
    new = frame(on, range(1), "new")
    with pytest.raises(Exception, match="upsert"):
        new.writeTo(table.name).overwrite(expr("id = 0"))
    with pytest.raises(Exception, match="upsert"):
        on.spark.sql(f"INSERT INTO {table} REPLACE WHERE id = 0 {select(range(1))}")
    with pytest.raises(Exception, match="replaceWhere"):
        new.write.option("replaceWhere", "id = 0").mode("overwrite").saveAsTable(table.name)
    with pytest.raises(Exception, match=r"rows outside.*p0"):
        new.withColumn("_partition", lit("p0")).writeTo(table.name).overwritePartitions()
    with pytest.raises(Exception, match=r"rows outside.*p0"):
        new.writeTo(table.name).option("partitions", "p0").overwrite(lit(True))
    with pytest.raises(Exception, match=r"(?i)partition.column"):
        on.spark.sql(f"INSERT OVERWRITE {table} PARTITION (text = 'old') SELECT 0, array(0, 0)")
    with pytest.raises(Exception, match="leave out partitionBy"):
        new.write.partitionBy("text").mode("overwrite").saveAsTable(table.name)
    assert table.stored() == expected(range(4))


@job(cannot=NO_CATALOG)
def save_as_table_replaces_the_columns(on):
    table = Table(on).fill(frame(on, range(3)))
    on.writer(frame(on, range(2), dim=3).withColumn("model", lit("v2"))).mode("overwrite").saveAsTable(table.name)
    assert table.stored() == [row | {"model": "v2"} for row in expected(range(2), dim=3)]


@job(cannot=ONLY_MILVUS, every_spark=True)
def a_table_is_replaced_from_itself_and_only_when_the_new_one_is_whole(on):
    table, sql = Table(on).fill(frame(on, range(3))), on.spark.sql
    failing = "if(id < 2, array(1F), array(float(raise_error('no model'))))"
    with pytest.raises(Exception, match=r"no model|Writing job aborted"):
        sql(f"CREATE OR REPLACE TABLE {table} AS SELECT id, {failing} AS vec FROM {table}")
    sql(f"CREATE OR REPLACE TABLE {table} AS SELECT id, text, concat(vec, vec) AS vec FROM {table}")
    assert collected(table.read()) == expected(range(3), dim=4)


@job(cannot=ONLY_MILVUS)
def every_way_to_replace_a_table(on):
    table = Table(on)
    with pytest.raises(Exception, match=r"cannot be (found|replaced)"):
        frame(on, range(1)).writeTo(table.name).options(**KEY).replace()
    frame(on, range(1)).writeTo(table.name).options(**KEY).createOrReplace()
    on.spark.sql(f"CACHE LAZY TABLE {table}")
    for dim, write in enumerate(
        [
            lambda writer: writer.createOrReplace(),
            lambda writer: writer.replace(),
            lambda writer: writer.option("overwriteSchema", "true").overwrite(lit(True)),
        ],
        3,
    ):
        write(frame(on, range(dim), dim=dim).writeTo(table.name))
        assert collected(table.read()) == expected(range(dim), dim=dim)
    on.spark.sql(f"CREATE OR REPLACE TABLE {table} (id bigint, vec array<float>) {table.using()}")
    assert (table.read().columns, table.read().count()) == (["id", "vec"], 0)


def assert_deletes(on, table, conditions):
    """Spark says which rows each condition leaves, from a copy of its own."""
    left = table.read().localCheckpoint()
    for condition in conditions:
        before = left.count()
        left = left.where(f"NOT coalesce({condition}, false)")
        on.spark.sql(f"DELETE FROM {table} WHERE {condition}")
        assert left.count() < before, condition
    assert collected(table.read()) == collected(left)
    assert left.count() > 0


@job(cannot=ONLY_MILVUS, every_spark=True)
def delete_has_the_meaning_of_sql(on):
    text = "element_at(array('a_b', 'axb', 'A%', 'it\\'s', 'z'), int(id % 5 + 1)) AS text"
    table = Table(on).fill(frame(on, range(40)).selectExpr("id", text, "float(id / 10) AS score", "vec"))
    simple = ["startswith(text, 'a_') AND id < 20", "text = 'it\\'s' OR id IN (1, 2)", "score = 0.4F", "NOT (id <= 38)"]
    others = ["id = 6 OR id % 7 = 0", "lower(text) = 'a%' AND id > 30", "id IN (SELECT id + 24 FROM range(2))"]
    on.spark.sql(f"DELETE FROM {table} WHERE 1 = 0")
    if is_spark(on, "3.3"):
        with pytest.raises(Exception, match="Select the keys"):
            on.spark.sql(f"DELETE FROM {table} WHERE {others[0]}")
        table.read().where("id = 6").select("id").writeTo(table.name).option("milvus.write.mode", "delete").append()
    else:
        on.spark.sql(f"DELETE FROM {table} WHERE id = NULL")
    assert table.read().count() == 40 - is_spark(on, "3.3")
    assert_deletes(on, table, simple if is_spark(on, "3.3") else simple + others)


@job(cannot=ONLY_MILVUS)
def delete_and_truncate_keep_to_the_rows_that_the_table_shows(on):
    table = Table(on).fill(frame(on, range(6)).withColumn("_partition", lit("p0")))
    on.write(frame(on, range(6)), table.collection, {"partition": "p1"})
    catalog = f"only_{uuid.uuid4().hex}"
    on.spark.conf.set(f"spark.sql.catalog.{catalog}", "zilliztech.spark.milvus.MilvusCatalog")
    for key, value in (on.options | {"partitions": "p1", "filter": "id < 5"}).items():
        on.spark.conf.set(f"spark.sql.catalog.{catalog}.{key}", value)
    narrowed = f"{catalog}.{table.collection}"

    def keys():
        rows = table.read().select("_partition", "id").collect()
        return [sorted(row.id for row in rows if row._partition == partition) for partition in ("p0", "p1")]

    on.spark.sql(f"DELETE FROM {narrowed} WHERE id > 3")
    on.spark.sql(f"DELETE FROM {narrowed} WHERE id % 2 = 1")
    assert keys() == [[0, 1, 2, 3, 4, 5], [0, 2, 5]]
    on.spark.sql(f"TRUNCATE TABLE {narrowed}")
    on.spark.sql(f"DELETE FROM {table} WHERE _partition = 'p0' AND id > 3")
    assert keys() == [[0, 1, 2, 3], [5]]
    on.spark.sql(f"DELETE FROM {table}")
    assert keys() == [[], []]
    for statement in ("UPDATE {0} SET", "MERGE INTO {0} a USING {0} b ON a.id = b.id WHEN MATCHED THEN UPDATE SET"):
        with pytest.raises(Exception, match=r"milvus\.write\.mode upsert"):
            on.spark.sql(f"{statement.format(table)} text = 'new'")


@job(cannot=ONLY_MILVUS)
def delete_takes_no_row_that_only_shares_a_key(on):
    table = Table(on).fill(frame(on, range(3)).union(frame(on, range(1), "new")))
    for condition in ("text = 'old'", "upper(text) = 'OLD'"):
        with pytest.raises(Exception, match=r"key 0\b"):
            on.spark.sql(f"DELETE FROM {table} WHERE {condition}")
    assert table.read().count() == 4
    table.read().dropDuplicates(["id"]).writeTo(table.name).overwrite(lit(True))
    on.spark.sql(f"DELETE FROM {table} WHERE id % 2 = 0")
    assert table.stored() == expected([1])


@job(cannot=NO_CATALOG, every_spark=True)
def rename_takes_a_short_or_a_full_name_that_is_free(on):
    first, second, taken = Table(on).fill(frame(on, range(2))), Table(on), Table(on).create()
    on.spark.sql(f"ALTER TABLE {first} RENAME TO {second.collection}")
    with pytest.raises(Exception, match=r"not found|cannot be found"):
        first.read()
    with pytest.raises(Exception, match="already exists"):
        on.spark.sql(f"ALTER TABLE {second} RENAME TO {taken}")
    on.spark.sql(f"CACHE TABLE {second}")
    on.spark.sql(f"ALTER TABLE {second} RENAME TO {first}")
    assert collected(first.read()) == expected(range(2))
    on.spark.sql(f"UNCACHE TABLE {first}")


@job(cannot=NO_CATALOG, every_spark=True)
def declared_types_come_back(on):
    values = {
        "at timestamp": ("timestamp'2026-01-31 01:02:03.000004'", "2026-01-31 01:02:03.000004"),
        "day date": ("date'1969-12-31'", datetime.date(1969, 12, 31)),
        "price decimal(9, 2)": ("-1.25", decimal.Decimal("-1.25")),
        "huge decimal(30, 2)": ("-1234567890123456789012.34", decimal.Decimal("-1234567890123456789012.34")),
        "doc struct<n: int>": ("named_struct('n', 1)", (1,)),
    }
    if not is_spark(on, "3.3"):
        values["wall timestamp_ntz"] = ("timestamp_ntz'2026-01-31 01:02:03'", datetime.datetime(2026, 1, 31, 1, 2, 3))
    table = Table(on).create(f"id bigint, vec array<float>, {', '.join(values)}")
    on.spark.sql(f"INSERT INTO {table} VALUES (1, array(1, 1), {', '.join(text for text, _ in values.values())})")
    found = table.read().where("at > '2026-01-31' AND day < '1970-01-01'").drop("id", "vec")
    assert found.schema.simpleString() == f"struct<{','.join(c.replace(' ', ':', 1) for c in values)}>".replace(" ", "")
    assert tuple(found.withColumn("at", found.at.cast("string")).first()) == tuple(row for _, row in values.values())
    assert table.read().where("at < '2026-01-31' OR day > '1969-12-31'").count() == 0


@job(cannot=ONLY_MILVUS, every_spark=True)
def files_can_be_queried_after_use(on):
    files = f"{on.spark.conf.get('spark.sql.warehouse.dir')}/{on.new_name()}"
    frame(on, range(3)).write.parquet(files)
    on.spark.sql("USE milvus.default")
    try:
        assert collected(on.spark.sql(f"SELECT * FROM parquet.`{files}`")) == expected(range(3))
    finally:
        on.spark.sql("USE spark_catalog.default")


def session_table(on):
    table = Table(on)
    table.name = table.collection
    return table


@job(cannot=NO_CATALOG, every_spark=True)
def a_table_in_sparks_own_catalog(on):
    table, sql = session_table(on), on.spark.sql
    options = ", ".join(f"'{key}' '{value}'" for key, value in (on.options | KEY).items())
    sql(f"CREATE TABLE {table} (id int, text string, vec array<double>) USING {on.format} OPTIONS ({options})")
    sql(f"INSERT INTO {table} {select(range(3))}")
    assert collected(sql(f"SELECT * FROM {table} WHERE id > 0")) == expected(range(1, 3))
    sql(f"CACHE TABLE {table}")
    sql(f"INSERT OVERWRITE {table} {select(range(4, 6))}")
    assert is_cached(table.read())
    assert collected(table.read()) == expected(range(4, 6))
    sql(f"UNCACHE TABLE {table}")
    if not table.is_parquet:
        other = session_table(on)
        sql(f"CREATE TABLE {other} USING milvus OPTIONS ({options}, collection '{table.collection}')")
        assert sql(f"SELECT count(*) FROM {other} a JOIN {other} b USING (id)").first()[0] == 2
    assert table.read().columns == ["id", "text", "vec"]  # Spark 3 now keeps the table's relation.
    sql(f"TRUNCATE TABLE {table}")
    assert table.read().count() == 0


@job(cannot=NO_CATALOG, every_spark=True)
def save_as_table_in_sparks_own_catalog(on):
    customers, orders = session_table(on), session_table(on)
    customers.fill(frame(on, range(2), "customer"))
    for keys, dim, mode in [(range(3), 2, "overwrite"), (range(5, 7), 3, "overwrite"), (range(7, 8), 3, "append")]:
        on.writer(frame(on, keys, "order", dim)).mode(mode).saveAsTable(orders.name)
    assert collected(orders.read()) == expected(range(5, 8), "order", dim=3)
    assert customers.stored() == expected(range(2), "customer")
    if not customers.is_parquet:
        on.spark.sql(f"DROP TABLE {customers}")
        with pytest.raises(Exception, match="already exists"):
            customers.fill(frame(on, range(2)))
        on.writer(frame(on, range(1))).mode("overwrite").saveAsTable(customers.name)
        assert collected(customers.read()) == expected(range(1))


@job(cannot=NO_CATALOG, every_spark=True)
def a_renamed_table_in_sparks_own_catalog_takes_its_rows_along(on):
    table, backup, blocked = (session_table(on) for _ in range(3))
    table.fill(frame(on, range(2)))
    on.spark.sql(f"ALTER TABLE {table} RENAME TO {backup}")
    on.writer(frame(on, range(1), "new")).mode("overwrite").saveAsTable(table.name)
    if not table.is_parquet:
        on.write(frame(on, range(5), "other"), blocked.collection)
        with on.warns(f"keeps the collection default.{backup}"):
            on.spark.sql(f"ALTER TABLE {backup} RENAME TO {blocked}")
        backup = blocked
    assert collected(backup.read()) == expected(range(2))
    assert collected(table.read()) == expected(range(1), "new")


@job(cannot=NO_CATALOG, every_spark=True)
def a_table_takes_more_of_the_types_that_it_was_made_from(on):
    def rows(key):
        more = frame(on, range(key, key + 1)).selectExpr("*", "timestamp_micros(7) AS at", "struct(1 AS n) AS doc")
        return more.withColumn("vec", array_to_vector("vec"))

    for table in (Table(on), session_table(on)):
        table.fill(rows(0))
        on.writer(rows(1)).mode("append").saveAsTable(table.name)
        first, second = collected(table.read())
        assert list(second["vec"]) == [1, 1]
        assert (second["at"], second["doc"]) == (first["at"], first["doc"])


@job(cannot=ONLY_MILVUS)
def an_upsert_by_save_as_table_leaves_each_key_once(on):
    """On Spark 3, which drops the options."""
    table, changed = session_table(on).fill(frame(on, range(2))), frame(on, range(1, 3), "new")
    with pytest.raises(Exception, match=rf'key 1 would be there twice.*save\("default.{table}"\)'):
        on.writer(changed, {"write.mode": "upsert"}).mode("append").saveAsTable(table.name)
    on.write(changed, f"default.{table}", {"write.mode": "upsert"})
    assert collected(table.read()) == expected([0]) + expected([1, 2], "new")
