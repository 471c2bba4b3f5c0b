"""Jobs of the DataFrame API."""

from jobs.rows import collected, expected, frame
from jobs.table import PARQUET, job

NO_OPTIONS = {PARQUET: "it has no such options"}


@job(every_spark=True)
def the_path_names_the_table(on):
    customers, orders = on.new_name(), on.new_name()
    on.write(frame(on, range(3), "customer"), customers)
    on.write(frame(on, range(5, 7), "order"), orders, mode="overwrite")
    assert on.stored(customers) == expected(range(3), "customer")
    assert collected(on.read(orders)) == expected(range(5, 7), "order")


@job(cannot={PARQUET: "it has no databases and no default name"})
def the_path_names_the_database_and_the_default_name_warns(on):
    database = on.new_database()
    with on.warns("hello_milvus"):
        on.write(frame(on, range(2)), None, {"database": database})
    on.write(frame(on, range(2, 4)), f"{database}.hello_milvus")
    assert on.stored(f"{database}.hello_milvus") == expected(range(4))


@job(cannot=NO_OPTIONS)
def options_need_no_prefix_and_a_prefixed_name_wins(on):
    name, passed_over = on.new_name(), on.new_name()
    with on.warns(passed_over):
        on.write(frame(on, range(4)), passed_over, {"milvus.collection.name": name})
    on.write(frame(on, range(2, 4), "new"), None, {"collection": name, "write.mode": "upsert"})
    assert on.stored(name) == expected(range(2)) + expected(range(2, 4), "new")
    assert not on.milvus.client.has_collection(passed_over)
    narrowed = on.read(None, {"collection": name, "columns": "id", "filter": "id > 2"})
    assert collected(narrowed) == [{"id": 3}]
