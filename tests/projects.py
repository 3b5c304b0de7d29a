"""Helpers for tests that run the pipeline."""

import os
import socket
import time
from contextlib import contextmanager

import psutil

from tasks.project.params import Params


def changed(params, **sections):
    """`params` with some keys of some sections replaced, validated anew."""
    values = params.model_dump()
    return Params(**{name: values[name] | sections.get(name, {}) for name in values})


def without_servers():
    """An environment in which a command has to start its own Prefect server."""
    return {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}


@contextmanager
def dead_address():
    """A loopback port that this test holds, and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def wait_until(condition, seconds=300, pause=0.02):
    """Poll until `condition()` is true. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return found


def all_gone(processes):
    def gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, processes))
