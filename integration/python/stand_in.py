"""Runs the stand-in of integration/standin."""

import contextlib
import json
import os
import subprocess
from pathlib import Path


@contextlib.contextmanager
def stand_in(**config):
    """Takes the fields of standin.Config, and gives the addresses: "uri", "cloud" and "root"."""
    with subprocess.Popen(
        ["go", "run", "-trimpath", "./integration/standin/cmd"],  # built as the server is, to share its build cache
        cwd=Path(__file__).parents[2],
        env=os.environ | {"CGO_ENABLED": "0"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:  # which ends with its input
        print(json.dumps(config), file=process.stdin, flush=True)
        yield json.loads(process.stdout.readline())
