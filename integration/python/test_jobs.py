"""The table of integration/jobs, through the Python package and on Parquet."""

import pytest
from jobs import cases, routes
from jobs.table import FORMAT, FUNCTIONS, PARQUET, PYTHON


@pytest.fixture(scope="module")
def ways(spark, options, spark_log, tmp_path_factory):
    made = {
        FUNCTIONS: routes.Functions(spark, options),
        FORMAT: routes.Milvus(spark, options, spark_log),
        PARQUET: routes.Parquet(spark, tmp_path_factory.mktemp("parquet")),
    }
    yield made
    for route in made.values():
        route.close()


def spark_lines(job, route):
    if route == FORMAT:
        return [pytest.mark.spark4_only]
    # The jar's runs have Parquet on each line.
    return [] if job.every_spark and route == FUNCTIONS else [pytest.mark.spark3_only]


def ours(case):
    return not set(PYTHON) <= case.values[0].cannot.keys()


@pytest.mark.parametrize(("job", "route"), list(filter(ours, cases([*PYTHON, PARQUET], spark_lines))))
def test_job(job, route, ways, request):
    if route == FORMAT:
        request.getfixturevalue("data_source")
    job.run(ways[route])
