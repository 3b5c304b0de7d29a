"""`scopf ui`: Prefect's server, MLflow's server, and the process that runs what the UI asks for."""

import os
import signal
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import Timeout

from grid.atomic import write_text
from grid.errors import InputError
from tasks.project.params import load_params
from tasks.project.workspace import Workspace
from tasks.services import servers as services
from tasks.services.servers import HOST, Server

READY = "deployments-ready"


def serve_dashboards(root: Path, prefect_port: int, mlflow_port: int) -> None:
    """Serve until Ctrl-C or SIGTERM, and leave no process behind."""
    load_params(root / "params.yaml")
    workspace = Workspace(root)
    own_mlflow = not services.tracking_uri(workspace).startswith(("http", "databricks"))
    if not os.environ.get("PREFECT_API_URL"):
        prefect_port = services.free_port(prefect_port, "--prefect-port")
    if own_mlflow:
        mlflow_port = services.free_port(mlflow_port, "--mlflow-port")
        if mlflow_port == prefect_port:
            raise InputError("--prefect-port and --mlflow-port must differ")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)

    with suppress(KeyboardInterrupt), ExitStack() as stack:
        try:
            stack.enter_context(workspace.file_lock("ui").acquire(blocking=False))
        except Timeout:
            raise InputError(f"{workspace.root}: `scopf ui` is already running here") from None
        print("Starting the dashboards...", flush=True)
        servers = []
        with workspace.lock("mlflow"):  # its server migrates the database as it starts
            if own_mlflow:
                servers.append(_start_mlflow(stack, workspace, mlflow_port))
            prefect = stack.enter_context(services.prefect_server(workspace, prefect_port))
            services.require_prefect()
            if own_mlflow:
                servers[0].wait_for(f"http://{HOST}:{mlflow_port}/health")
        servers.append(_start_deployments(stack, workspace))
        print(f"Prefect: {prefect}\nMLflow:  {services.mlflow_address(workspace)}")
        print("Run a flow from Prefect's Deployments page. Ctrl-C stops everything.", flush=True)
        while True:
            for server in servers:
                server.require_alive()
            time.sleep(1)


def _start_mlflow(stack: ExitStack, workspace: Workspace, port: int) -> Server:
    write_text(workspace.state / "mlflow-address", f"http://{HOST}:{port}")
    command = ["mlflow", "server", "--host", HOST, "--port", str(port), "--workers", "1"]
    command += ["--artifacts-destination", str(workspace.state / "mlflow-artifacts")]
    env = {
        "MLFLOW_BACKEND_STORE_URI": services.tracking_uri(workspace),
        # Both are for language models: one starts idle processes, and the other can call out.
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
    }
    return stack.enter_context(services.supervised(workspace, "mlflow", command, env))


def _start_deployments(stack: ExitStack, workspace: Workspace) -> Server:
    ready = workspace.state / READY
    ready.unlink(missing_ok=True)
    env = {"SCOPF_PROJECT": str(workspace.root), "PYTHONSAFEPATH": "1"}
    server = stack.enter_context(services.supervised(workspace, "runs", ["flows.serve"], env))
    while not ready.exists():
        server.require_alive()
        time.sleep(0.1)
    return server
