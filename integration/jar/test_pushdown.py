"""A pushed filter keeps the rows that Spark's own would."""

import functools
import os
import random

import pytest
from collection import Collection, create
from pyspark.sql import DataFrame
from service_options import release_of
from session import plan_of


def text(value):
    return f"string(X'{value.encode().hex()}')"


STRINGS = ["", "a", "A", "ab", "a b", "it's", 'say "a"', "a\\", "\\a", "a%", "%", "a_", "_", "é", "\uff5e", "😀", "a\n"]
FLOATS = ["0.0", "-0.0", "0.1", "-1.5", "16777217", "1e-40", "3e38"]
VALUES = {
    "flag": ["true", "false"],
    "tiny": ["-128Y", "0Y", "127Y"],
    "big": ["-9223372036854775808L", "-1L", "9007199254740992L", "9007199254740993L", "9223372036854775807L"],
    "like": [f"float('{value}')" for value in FLOATS],  # A keyword in Milvus's expressions.
    "wide": [f"double('{value}')" for value in FLOATS],
    "Text": [text(value) for value in STRINGS],
}
NOT_FINITE = {
    column: [f"{kind}('{value}')" for value in ("NaN", "Infinity", "-Infinity")]
    for column, kind in (("like", "float"), ("wide", "double"))
}
TIMES = [
    "timestamp'1969-12-31 23:59:59.999999'",
    "timestamp'2026-03-29 01:30:00'",
    "timestamp'2026-03-29 01:30:00.000001'",
]


def rows_of(spark, values):
    picks = (
        f"array({', '.join(own)})[pmod(hash(id, '{column}'), {len(own)})] AS `{column}`"
        for column, own in values.items()
    )
    return spark.range(0, 200, 1, 1).selectExpr("id", *picks, "array(1F, 2F) AS vec")


def predicate(rng, values, depth=0):
    if depth < 2 and rng.random() < 0.45:
        left, right = predicate(rng, values, depth + 1), predicate(rng, values, depth + 1)
        return rng.choice(
            [f"({left} AND {right})", f"({left} OR {right})", f"NOT ({left} AND {right})", f"NOT ({left})"]
        )
    name = rng.choice([*values, "Text"])
    column, literals = f"`{name}`", values[name] + NOT_FINITE.get(name, [])[:1]
    forms = [f"{column} {op} {rng.choice(literals)}" for op in ("=", "<=>", "!=", "<", "<=", ">", ">=")]
    forms += [f"{column} IN ({', '.join(rng.choices(literals, k=k))})" for k in (2, 3)]
    forms += [f"{column} IS NULL", f"{column} IS NOT NULL"]
    if name == "Text":
        forms += [f"{test}({column}, {rng.choice(literals)})" for test in ("startswith", "endswith", "contains") * 3]
    return rng.choice(forms)


def as_json(df):
    """Text tells NaN, zeros and times apart as Python's values do not."""
    return df.selectExpr("to_json(struct(*), map('timestampFormat', 'yyyy-MM-dd HH:mm:ss.SSSSSS'))").collect()


def compare(collection, source, values, count):
    rng = random.Random(collection.spark.version)
    predicates = [predicate(rng, values) for _ in range(count)]
    pushing = collection.flushed()
    plain = collection.flushed({"milvus.read.pushdown": "false"})
    assert "PushedFilters: []" in plan_of(plain.where("id = 1"), "formatted")
    assert as_json(plain.orderBy("id")) == as_json(source)

    verdicts = plain.selectExpr("id", *predicates).collect()
    kept = functools.reduce(
        DataFrame.union, (pushing.where(where).selectExpr(f"{n} AS n", "id") for n, where in enumerate(predicates))
    )
    found = kept.collect()
    for n, where in enumerate(predicates):
        assert sorted(row.id for row in found if row.n == n) == sorted(row.id for row in verdicts if row[n + 1]), where
    assert plan_of(kept).count("- Filter ") + plan_of(kept).count(") Filter ") < count / 2


@pytest.mark.every_spark
def test_random_predicates_on_storage(spark, client, connection, names):
    refuses_nan = release_of(client.get_server_version(), os.environ) >= (2, 4, 2)
    stored = {} if refuses_nan else NOT_FINITE
    values = {column: own + stored.get(column, []) for column, own in VALUES.items()}
    collection, source = Collection(spark, client, connection, names()), rows_of(spark, values)
    collection.write(source)
    client.flush(collection.name)
    compare(collection, source, values, 100 if spark.version.startswith("3.5") else 30)


def test_random_predicates_with_nulls_and_timestamps(spark, lite):
    values = {column: [*own, "NULL"] for column, own in (VALUES | {"at": TIMES}).items()}
    collection, source = lite(), rows_of(spark, values)
    collection.write(source, create(nullable=list(values), types={"at": "Timestamptz"}, load=True))
    compare(collection, source, values, 60)
