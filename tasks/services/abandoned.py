"""Close the runs of processes that were killed, which would otherwise show as running for ever.

Before a process opens a run, it writes a note of how to find that run, and holds a lock on the
note. The operating system frees the lock when the process dies, reboots included. So a note that
can be locked is a dead process's, and its run can be closed.
"""

import fcntl
import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

from tasks.project.workspace import Workspace, writing

Service = Literal["prefect", "mlflow"]

_OPEN_STATES = ["PENDING", "RUNNING", "CANCELLING"]
UNDER_WAY = {"state": {"type": {"any_": _OPEN_STATES}}}
_MESSAGE = "Its process was killed. The same command goes on from the work that it had finished."


@contextmanager
def owning(workspace: Workspace, service: Service, query: str) -> Iterator[None]:
    """Answer for the runs that `query` finds, for the length of the block."""
    path = workspace.state / "running" / f"{uuid.uuid4().hex}.{service}"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        note = path.open("w", encoding="utf-8")
    with note:
        fcntl.flock(note, fcntl.LOCK_EX)
        with writing(path):
            print(query, end="", file=note, flush=True)
        yield
        path.unlink(missing_ok=True)  # not after an error, which may have kept the run open


def close_abandoned(workspace: Workspace, service: Service, close: Callable[[str], bool]) -> None:
    """Call `close` with each query that a dead process left. It says if the query found a run.

    One that found none is kept: its run may be on another server, which the user comes back to.
    """
    for path in sorted((workspace.state / "running").glob(f"*.{service}")):
        with suppress(FileNotFoundError, BlockingIOError), path.open("r+") as note:
            fcntl.flock(note, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # An empty note may be about to be locked by its owner.
            if (query := note.read()) and close(query):
                path.unlink()


def close_flow_runs(workspace: Workspace) -> None:
    """Mark the flow runs of dead processes as crashed."""
    close_abandoned(workspace, "prefect", lambda query: crash(json.loads(query)))


def crash(query: dict[str, Any]) -> bool:
    """Mark the flow runs that a filter finds as crashed if they are under way, and their parts."""
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
    from prefect.states import Crashed

    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(flow_run_filter=FlowRunFilter(**query))
        for run in runs:
            this: dict[str, Any] = {"any_": [run.id]}
            crash({"parent_flow_run_id": this, **UNDER_WAY})
            tasks = TaskRunFilter.model_validate({"flow_run_id": this, **UNDER_WAY})
            for task in client.read_task_runs(task_run_filter=tasks):
                client.set_task_run_state(task.id, Crashed(message=_MESSAGE), force=True)
            if run.state_type in _OPEN_STATES:
                client.set_flow_run_state(run.id, Crashed(message=_MESSAGE), force=True)
    return bool(runs)
