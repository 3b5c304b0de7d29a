"""Register the deployments, and run the flows that the Prefect UI asks for."""

import asyncio
import inspect
import logging
import sys
import threading
import time
from typing import Any
from uuid import UUID

from flows.dashboards import READY
from tasks.project.params import load_params
from tasks.project.workspace import Workspace
from tasks.services.abandoned import UNDER_WAY, close_flow_runs, crash
from tasks.services.servers import project_name
from tasks.services.startup import importing

with importing():
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from flows.forms import FORMS, project_root
    from tasks.services.tracking import close_killed_runs

_SECONDS_BETWEEN_SWEEPS = 2


async def serve(shared: bool) -> None:
    """Serve the forms, on the project's own server or on one that is `shared` with others."""
    workspace = Workspace(project_root())
    runner: Any = Runner(name="scopf", query_seconds=2, limit=2, pause_on_shutdown=False)
    deployments = await register(runner, workspace, shared)
    if not shared:  # only this process runs them, so any that is under way died with the last one
        crash({"deployment_id": {"any_": deployments}, **UNDER_WAY})
    threading.Thread(target=_sweep, args=[workspace], daemon=True).start()
    (workspace.state / READY).touch()
    await runner.start()


async def register(runner: Any, workspace: Workspace, shared: bool) -> list[UUID]:
    """Make each form a deployment whose fields start from params.yaml."""
    project = project_name(workspace.root)
    sections = load_params(workspace.root / "params.yaml").model_dump(mode="json")
    deployments = []
    for form in FORMS:
        asked = inspect.signature(form.fn).parameters
        # Programs ask for `<flow>/<project>`. Our own server takes that as an alias.
        for name in (f"{project}-{form.name}", project) if shared else (form.name,):
            added = await runner.aadd_flow(
                form,
                name=name,
                parameters={key: values for key, values in sections.items() if key in asked},
                description=form.description,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            deployments.append(added)
    return deployments


def _sweep(workspace: Workspace) -> None:
    while True:
        try:
            close_flow_runs(workspace)
            close_killed_runs(workspace)
        except Exception as error:  # a server that is down now may be up the next time
            logging.getLogger(__name__).warning("killed runs stay open: %s", type(error).__name__)
        time.sleep(_SECONDS_BETWEEN_SWEEPS)


if __name__ == "__main__":
    asyncio.run(serve(shared="--shared" in sys.argv))
