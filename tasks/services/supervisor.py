"""Run a server that ends with its owner, even when the owner is killed with no warning.

The owner holds this script's standard input. When that closes, for whatever reason, the script
stops the server and everything that the server started.
"""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

_GRACE_SECONDS = 10


def supervise(command: list[str]) -> int:
    server = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)

    def signal_all(number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(server.pid, number)

    def stop_with_owner() -> None:
        os.read(sys.stdin.fileno(), 1)
        signal_all(signal.SIGTERM)
        threading.Event().wait(_GRACE_SECONDS)
        signal_all(signal.SIGKILL)

    threading.Thread(target=stop_with_owner, daemon=True).start()
    code = server.wait()
    signal_all(signal.SIGKILL)
    return code


if __name__ == "__main__":
    sys.exit(supervise(sys.argv[1:]))
