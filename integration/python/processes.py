"""Runs the binary as an operator would."""

import contextlib
import os
import subprocess

from service_options import variables_for


def command(options, *arguments):
    return {"args": [os.environ["MILVUS_FLIGHT_BINARY"], *map(str, arguments)], "env": variables_for(options)}


@contextlib.contextmanager
def shared_server(options, *flags):
    """Gives the URI of a running `milvus-flight serve`."""
    serve = command(options, "serve", "--listen", "127.0.0.1:0", *flags)
    with subprocess.Popen(**serve, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().split()[-1]
        finally:
            server.kill()


@contextlib.contextmanager
def stderr_to(path):
    """Processes that start within the block write their errors to `path`, for as long as they live."""
    kept = os.dup(2)
    try:
        with path.open("ab") as file:
            os.dup2(file.fileno(), 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
