"""Run a flow from a terminal. Prefect reads its settings on import, so it is imported late."""

import os
from importlib import import_module
from pathlib import Path

from grid.cases import load_problem_from
from grid.errors import notify
from tasks.project.params import Params, load_params
from tasks.project.start import INPUTS
from tasks.project.workspace import Workspace
from tasks.services.servers import prefect_server, require_prefect


def run_stage(root: Path, stage: str) -> Workspace:
    """Run `pipeline`, or one of its stages, on the project in `root`."""
    params = load_params(root / "params.yaml")
    workspace = Workspace(root)
    if stage in ("pipeline", "dataset"):
        _check_inputs(params, workspace)
    # Flows speak for themselves in the terminal; Prefect's log, with its tracebacks, is for the UI.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with (
        workspace.watching_the_disk(),
        workspace.lock("outputs", f"{workspace.output}/"),
        prefect_server(workspace, meanwhile=lambda: import_module(f"flows.{stage}")),
    ):
        require_prefect()
        try:
            getattr(import_module(f"flows.{stage}"), f"{stage}_flow")(params, workspace)
        finally:
            flush_prefect()
    return workspace


def _check_inputs(params: Params, workspace: Workspace) -> None:
    """Fail on a bad grid before any server starts, and name the files that DVC would miss."""
    load_problem_from(params.grid, workspace.root)
    pipeline = workspace.root / "dvc.yaml"
    listed = pipeline.read_text(encoding="utf-8", errors="replace") if pipeline.is_file() else None
    grid = params.grid
    for name in (grid.case, grid.gamma_file, grid.outage_file, params.dataset.history):
        if name is None or listed is None or not (path := workspace.root / name).is_file():
            continue
        if not path.is_relative_to(workspace.root / INPUTS) and f"- {name}" not in listed:
            notify(
                f"{name}: `dvc repro` will not notice changes to this file; move it to {INPUTS}, "
                "or add it to the dataset stage's deps in dvc.yaml"
            )


def flush_prefect() -> None:
    """Send queued logs and task states while the server is still there to take them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        worker.drain_all(timeout=30)
