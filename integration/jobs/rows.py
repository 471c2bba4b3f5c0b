"""The rows that jobs write: a key, a text and a vector that follows from the key."""


def frame(on, keys, text="old", dim=2, tasks=1):
    vector = f"array_repeat(float(id), {dim}) AS vec"
    return on.spark.range(keys.start, keys.stop, keys.step, tasks).selectExpr("id", f"'{text}' AS text", vector)


def expected(keys, text="old", dim=2):
    return [{"id": key, "text": text, "vec": [float(key)] * dim} for key in keys]


def collected(df):
    return sorted((row.asDict() for row in df.collect()), key=lambda row: row["id"])
