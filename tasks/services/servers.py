"""The Prefect and MLflow servers of a project. Importing this module imports neither library."""

import os
import re
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from grid.errors import InputError
from tasks.errors import StageError
from tasks.project.workspace import Workspace, writing
from tasks.services.databases import sqlite_url, telling_of_repairs
from tasks.services.mlflow_store import database_file
from tasks.services.passwords import without_passwords

HOST = "127.0.0.1"
MLFLOW_PORT = 5000
_START_SECONDS = 300
_SECONDS_BETWEEN_SIGNS_OF_LIFE = 10
_DATABASE_VARIABLES = (
    "PREFECT_SERVER_DATABASE_CONNECTION_URL",
    "PREFECT_API_DATABASE_CONNECTION_URL",
)
_WITHOUT_UI = {
    "PREFECT_UI_ENABLED": "0",
    "PREFECT__SERVER_EPHEMERAL": "1",
    # Blocks are of use only in the UI, and registering them imports every Prefect plug-in.
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "0",
    "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "0",
}


@dataclass(frozen=True)
class Server:
    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def require_alive(self) -> None:
        if self.process.poll() is not None:
            last = "\n".join(self.log.read_text(errors="replace").splitlines()[-5:])
            raise StageError(
                f"{self.name} stopped; the end of {self.log}:\n{without_passwords(last)}"
            )

    def wait_for(self, url: str) -> None:
        self.wait_until(lambda: _answers(url))

    def wait_until(self, ready: Callable[[], bool]) -> None:
        started = said = time.monotonic()
        while not ready():
            self.require_alive()
            if time.monotonic() - started > _START_SECONDS:
                raise StageError(f"{self.name} did not start; see {self.log}")
            if time.monotonic() - said > _SECONDS_BETWEEN_SIGNS_OF_LIFE:
                print("Still starting...", file=sys.stderr, flush=True)
                said = time.monotonic()
            time.sleep(0.1)


def mlflow_database(workspace: Workspace) -> str:
    return sqlite_url(database_file(workspace))


def tracking_uri(workspace: Workspace) -> str:
    """The user's MLflow if one is set, and otherwise the project's."""
    return _USERS_MLFLOW or mlflow_database(workspace)


# Read once: MLflow itself writes this variable, and would tie later projects to the first.
_USERS_MLFLOW = os.environ.get("MLFLOW_TRACKING_URI")


def mlflow_address(workspace: Workspace) -> str:
    """Where a browser finds MLflow: the user's server, or where `scopf ui` last served it."""
    uri, remembered = tracking_uri(workspace), workspace.state / "mlflow-address"
    if uri.startswith(("http://", "https://")):
        return without_passwords(uri.rstrip("/"))
    return remembered.read_text() if remembered.is_file() else f"http://{HOST}:{MLFLOW_PORT}"


def project_name(root: Path) -> str:
    """What a project's deployments go by on a server that several projects share."""
    return re.sub(r"[^\w.-]", "-", root.name) or "scopf"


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
    bypass_proxies()
    if url := os.environ.get("PREFECT_API_URL", "").rstrip("/"):
        meanwhile()
        yield without_passwords(os.environ.get("PREFECT_UI_URL") or url.removesuffix("/api"))
        return
    port = ui_port or free_port()
    address = f"http://{HOST}:{port}"
    home = workspace.state / "prefect"
    database = home / "prefect.db"
    with writing(home):
        home.mkdir(parents=True, exist_ok=True)
    command = ["tasks.services.prefect_app", str(port)]
    env = {
        "PREFECT__SERVER_FINAL": "1",
        "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_UI_API_URL": "/api",  # wherever the page came from, such as a tunnel's port
        **(_WITHOUT_UI if ui_port is None else {}),
    }
    if not any(map(os.environ.get, _DATABASE_VARIABLES)):
        command.append(str(database))
        env[_DATABASE_VARIABLES[0]] = sqlite_url(database, "sqlite+aiosqlite")
        env["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "0"
        if not database.exists():
            print("Creating this project's databases, once...", file=sys.stderr, flush=True)
    os.environ.update(PREFECT_HOME=str(home), PREFECT_API_URL=f"{address}/api")
    try:
        with ExitStack() as stack:
            with telling_of_repairs(database):
                server = stack.enter_context(supervised(workspace, "prefect", command, env))
                meanwhile()
                server.wait_for(f"{address}/api/health")
            yield address
    finally:
        del os.environ["PREFECT_API_URL"]


def require_prefect() -> None:
    """Fail with a message if the server that PREFECT_API_URL names does not answer."""
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if (error := client.api_healthcheck()) is not None:
            fault = without_passwords(f"no Prefect server answers at {client.api_url} ({error})")
            raise InputError(
                f"{fault}; start it, or unset PREFECT_API_URL to use the project's own"
            )


def bypass_proxies() -> None:
    """Reach loopback directly, here and in child processes: a proxy's loopback is not ours."""
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if listed != "*":
        hosts = dict.fromkeys([*filter(None, listed.split(",")), HOST, "localhost"])
        os.environ.update(dict.fromkeys(("no_proxy", "NO_PROXY"), ",".join(hosts)))


def _answers(url: str) -> bool:
    try:
        with urllib.request.urlopen(url, timeout=5):
            return True
    except OSError:
        return False
