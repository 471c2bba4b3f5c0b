"""The options that reach the services which MILVUS_FLIGHT_TEST_* variables describe."""

import re
from collections.abc import Mapping

from services import PREFIX

# A stock Milvus's, as in the Go harness.
DEFAULTS = {
    "STORAGE": "s3://a-bucket/files",
    "STORAGE_ENDPOINT": "http://127.0.0.1:9000",
    "ACCESS_KEY": "minioadmin",
    "SECRET_KEY": "minioadmin",
}


def options_for(env: Mapping[str, str]) -> dict[str, str]:
    found = DEFAULTS | {key.removeprefix(PREFIX): value for key, value in env.items() if key.startswith(PREFIX)}
    options = {"milvus.uri": found["MILVUS_URI"]}
    if "TOKEN" in found:
        options["milvus.token"] = found["TOKEN"]
    storage = found["STORAGE"]
    if storage == "none":
        # No option turns storage off, and the default would be whatever listens on port 9000.
        return {**options, "milvus.read.method": "query", "milvus.fs": "file://", "milvus.rootpath": "/var/empty"}
    if not storage.startswith("s3://"):
        return {**options, "milvus.fs": "file://", "milvus.rootpath": storage}
    bucket, _, root = storage.removeprefix("s3://").partition("/")
    return {
        **options,
        "milvus.bucket": bucket,
        "milvus.rootpath": root,
        "milvus.storage.endpoint": found["STORAGE_ENDPOINT"],
        "milvus.storage.user": found["ACCESS_KEY"],
        "milvus.storage.password": found["SECRET_KEY"],
    }


def release_of(version: str, env: Mapping[str, str]) -> tuple[int, ...]:
    """The release that Milvus's version names, or MILVUS_FLIGHT_TEST_RELEASE for a build that names none."""
    for text in (version, env.get(PREFIX + "RELEASE", "")):
        if named := re.match(r"v?(\d+)\.(\d+)\.(\d+)", text):
            return tuple(map(int, named.groups()))
    raise ValueError(f"{version!r} names no release of Milvus: set {PREFIX}RELEASE")


def variables_for(options: Mapping[str, str]) -> dict[str, str]:
    """The same for the command line, as the variables that stand for its flags."""
    root = options["milvus.rootpath"]
    flags = {
        "MILVUS_URI": options["milvus.uri"],
        "TOKEN": options.get("milvus.token"),
        "STORAGE": f"s3://{options['milvus.bucket']}/{root}" if "milvus.bucket" in options else root,
        "STORAGE_ENDPOINT": options.get("milvus.storage.endpoint"),
        "STORAGE_ACCESS_KEY": options.get("milvus.storage.user"),
        "STORAGE_SECRET_KEY": options.get("milvus.storage.password"),
    }
    return {f"MILVUS_FLIGHT_{flag}": value for flag, value in flags.items() if value}
