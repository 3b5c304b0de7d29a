"""How the pipeline's processes start quickly, and end with whoever started them."""

import gc
import json
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_GRACE_SECONDS = 10


@contextmanager
def importing() -> Iterator[None]:
    """Keep the garbage collector from walking, again and again, what large libraries define."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def end_with_dvc() -> None:
    """If this process is a stage of `dvc repro`, end it when DVC dies: DVC passes on no kill."""
    if "DVC_STAGE" not in os.environ:
        return
    try:
        locks = json.loads(Path(os.environ["DVC_ROOT"], ".dvc/tmp/rwlock").read_bytes())
        writers = {holder["pid"] for holder in locks["write"].values()}
    except (OSError, ValueError, KeyError):
        return
    # DVC locks a stage's outputs in its own name. If it is no ancestor, it is already dead.
    dvc = [parent for parent in psutil.Process().parents() if parent.pid in writers]

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            while dvc and dvc[0].is_running() and dvc[0].status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_SECONDS)
        os.kill(os.getpid(), signal.SIGKILL)

    if writers:
        threading.Thread(target=watch, daemon=True).start()
