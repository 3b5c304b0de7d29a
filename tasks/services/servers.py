"""The Prefect and MLflow servers of a project. Importing this module imports neither library."""

import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from grid.errors import InputError
from tasks.errors import StageError
from tasks.project.workspace import Workspace, writing

HOST = "127.0.0.1"
MLFLOW_PORT = 5000
_START_SECONDS = 300


@dataclass(frozen=True)
class Server:
    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def require_alive(self) -> None:
        if self.process.poll() is not None:
            last = "\n".join(self.log.read_text(errors="replace").splitlines()[-5:])
            raise StageError(f"{self.name} stopped; the end of {self.log}:\n{last}")

    def wait_for(self, url: str) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not _answers(url):
            self.require_alive()
            if time.monotonic() > deadline:
                raise StageError(f"{self.name} did not answer at {url}; see {self.log}")
            time.sleep(0.1)


def mlflow_database(workspace: Workspace) -> str:
    return f"sqlite:///{workspace.state / 'mlflow.db'}"


def tracking_uri(workspace: Workspace) -> str:
    """The user's MLflow if one is set, and otherwise the project's."""
    return _USERS_MLFLOW or mlflow_database(workspace)


# Read once: MLflow itself writes this variable, and would tie later projects to the first.
_USERS_MLFLOW = os.environ.get("MLFLOW_TRACKING_URI")


def mlflow_address(workspace: Workspace) -> str:
    """Where a browser finds MLflow: the user's server, or where `scopf ui` last served it."""
    uri, remembered = tracking_uri(workspace), workspace.state / "mlflow-address"
    if uri.startswith(("http://", "https://")):
        scheme, _, rest = uri.rstrip("/").partition("://")
        return f"{scheme}://{rest.rpartition('@')[2]}"  # links must not carry a password
    return remembered.read_text() if remembered.is_file() else f"http://{HOST}:{MLFLOW_PORT}"


def free_port(wanted: int = 0, flag: str = "") -> int:
    """`wanted` if it is free, or any free port for 0."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, wanted))
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", None) or "not a port number"
            raise InputError(
                f"cannot listen on {HOST}:{wanted}: {cause}; choose another port with {flag}"
            ) from error
        return int(probe.getsockname()[1])


@contextmanager
def supervised(
    workspace: Workspace, name: str, module: list[str], env: Mapping[str, str] | None = None
) -> Iterator[Server]:
    """Run `python -m module...` for the length of the block, and no longer than this process."""
    log = workspace.state / "logs" / f"{name}.log"
    python = [sys.executable, "-P", "-m"]  # -P: the project's own modules must not shadow ours
    with writing(log):
        log.parent.mkdir(parents=True, exist_ok=True)
        output = log.open("ab")
    with output:
        process = subprocess.Popen(
            [*python, "tasks.services.supervisor", *python, *module],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.STDOUT,
            cwd=workspace.root,
            env={**os.environ, **(env or {})},
            start_new_session=True,
        )
    try:
        yield Server(name, process, log)
    finally:
        process.communicate()  # closes its input and waits, which `with Popen` skips on Ctrl-C


@contextmanager
def prefect_server(
    workspace: Workspace, ui_port: int | None = None, meanwhile: Callable[[], object] = tuple
) -> Iterator[str]:
    """Point this process at a Prefect server, and yield its address. Import Prefect afterwards.

    That is the user's server if PREFECT_API_URL is set. Otherwise it is a new one on the project's
    database, with a UI if a port is given. Each run has its own, so none depends on another.
    `meanwhile` is called while a new server starts, which takes about as long as our imports.
    """
    if url := os.environ.get("PREFECT_API_URL", "").rstrip("/"):
        yield os.environ.get("PREFECT_UI_URL") or url.removesuffix("/api")
        return
    port = ui_port or free_port()
    address = f"http://{HOST}:{port}"
    home = workspace.state / "prefect"
    with writing(home):
        home.mkdir(parents=True, exist_ok=True)
    os.environ.update(PREFECT_HOME=str(home), PREFECT_API_URL=f"{address}/api")
    env = {"PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"), "PREFECT__SERVER_FINAL": "1"}
    if ui_port is None:
        env |= {"PREFECT_UI_ENABLED": "0", "PREFECT__SERVER_EPHEMERAL": "1"}
    command = ["uvicorn", "--factory", "tasks.services.prefect_app:create_app"]
    command += ["--host", HOST, "--port", str(port), "--log-level", "warning"]
    command += ["--timeout-graceful-shutdown", "2"]  # an open browser tab must not hold it up
    # A server migrates the database as it starts, which two must not do at once.
    starting = workspace.file_lock("prefect")
    starting.acquire()
    try:
        with supervised(workspace, "prefect", command, env) as server:
            meanwhile()
            server.wait_for(f"{address}/api/health")
            starting.release()
            yield address
    finally:
        starting.release()
        del os.environ["PREFECT_API_URL"]


def require_prefect() -> None:
    """Fail with a message if the server that PREFECT_API_URL names does not answer."""
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if (error := client.api_healthcheck()) is not None:
            raise InputError(
                f"no Prefect server answers at {client.api_url} ({error}); start it, or unset "
                "PREFECT_API_URL to use the project's own"
            )


def _answers(url: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(url, timeout=5):
            return True
    except OSError:
        return False
