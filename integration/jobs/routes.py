"""The ways in which a job reads and writes. A name is a collection, `database.collection`, or for Parquet a folder."""

import contextlib
import re
import time
import warnings

from oracle import Oracle, by_key, plain

KEY = {"milvus.collection.primaryKeyField": "id"}


class Route:
    """A source of Spark's. `once` keeps what the rows share."""

    format: str
    options: dict[str, str]

    def __init__(self, spark):
        self.spark = spark
        self._shared = {}

    def once(self, make):
        """Returns `make(self)`, which runs once for the route. Rows must leave what it made as it is."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return self._shared[make]

    def reader(self, options=None):
        return self.spark.read.format(self.format).options(**self.options | (options or {}))

    def writer(self, df, options=None):
        return df.write.format(self.format).options(**self.options | KEY | (options or {}))

    def read(self, name, options=None):
        return self.reader(options).load(name)

    def read_columns(self, name, *columns):
        """They may be hidden ones, which Spark lets a Python source give only when an option names them."""
        return self.read(name, {"milvus.columns": ",".join(columns)}).select(*(f"`{column}`" for column in columns))

    def write(self, df, name, options=None, mode="append"):
        self.writer(df, options).mode(mode).save(name)

    @contextlib.contextmanager
    def setting(self, key, value):
        self.spark.conf.set(key, value)
        try:
            yield
        finally:
            self.spark.conf.unset(key)

    def close(self):
        pass


class Parquet(Route):
    format = "parquet"

    def __init__(self, spark, folder):
        super().__init__(spark)
        self.options, self._folder, self._names = {}, folder, 0

    def new_name(self):
        self._names += 1
        return str(self._folder / f"table{self._names}")

    def writer(self, df, options=None):
        return super().writer(df, options).partitionBy(*{"_partition"} & set(df.columns))

    def stored(self, name, partition=None):
        df = self.spark.read.parquet(name)
        df = df.where(df["_partition"] == partition) if partition else df
        return by_key(row.asDict() for row in df.drop("_partition").collect())


class Milvus(Route):
    """`format("milvus")`, of the jar or of the Python package. Both show their warnings in `log`."""

    format = "milvus"

    def __init__(self, spark, options, log=None):
        super().__init__(spark)
        self.options, self._log = options, log
        self.milvus = Oracle(options)
        self._databases = {}

    def new_name(self):
        return self.milvus.new_name()

    def new_database(self):
        """The name of one that does not exist yet."""
        name = self.new_name()
        self._databases[name] = None
        return name

    def stored(self, name, partition=None):
        """The rows by key, as Milvus's Query gives them. That would hide a key's second row, so they are counted."""
        database, _, collection = name.rpartition(".")
        milvus = self._oracle(database) if database else self.milvus
        within = {"partition_names": [partition]} if partition else {}
        rows = milvus.rows(collection, **within)
        count = plain(milvus.query(collection, ["count(*)"], "", **within)[0]["count(*)"])
        assert count == len(rows), f"{name} holds {count} rows for {len(rows)} keys"
        return rows

    @contextlib.contextmanager
    def warns(self, pattern):
        start = self._log.stat().st_size
        yield
        deadline = time.monotonic() + 10  # A thread of the JVM copies a Python worker's output.
        while not re.search(pattern, self._log.read_bytes()[start:].decode(errors="replace")):
            assert time.monotonic() < deadline, f"no warning has {pattern}"
            time.sleep(0.05)

    def close(self):
        for database in self._databases.keys() & set(self.milvus.client.list_databases()):
            client = self._oracle(database).client
            for collection in client.list_collections():
                client.drop_collection(collection)
            self.milvus.client.drop_database(database)
        self.milvus.close()

    def _oracle(self, database):
        if not self._databases.get(database):
            self._databases[database] = Oracle(self.options, database)
        return self._databases[database]


class Functions(Milvus):
    """`read_collection` and `write_collection`."""

    def read(self, name, options=None):
        from milvus_flight import spark as mf  # The jar's runs on Spark 3.3 cannot import it.

        return mf.read_collection(self.spark, self.options | {"path": name} | (options or {}))

    def write(self, df, name, options=None, mode="append"):
        from milvus_flight import spark as mf

        mf.write_collection(df, self.options | KEY | {"path": name} | (options or {}), overwrite=mode == "overwrite")

    @contextlib.contextmanager
    def warns(self, pattern):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        assert re.search(pattern, "\n".join(str(warning.message) for warning in caught))
