"""The table of integration/jobs, through the jar and on Parquet."""

import pytest
from jobs import cases, routes
from jobs.table import JAR, PARQUET


@pytest.fixture(scope="module")
def ways(spark, connection, folder, tmp_path_factory):
    jar = routes.Milvus(spark, connection, folder / "driver.log")
    yield {JAR: jar, PARQUET: routes.Parquet(spark, tmp_path_factory.mktemp("parquet"))}
    jar.close()


def spark_lines(job, route):
    return [pytest.mark.every_spark] if job.every_spark else []


@pytest.mark.parametrize(("job", "route"), cases([JAR, PARQUET], spark_lines))
def test_job(job, route, ways):
    job.run(ways[route])
