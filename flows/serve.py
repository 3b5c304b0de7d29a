"""Register the deployments, and run the flows that the Prefect UI asks for."""

import asyncio
import inspect
import re
from typing import Any

from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType

from flows.dashboards import READY
from flows.forms import FORMS, project_root
from tasks.project.params import load_params
from tasks.project.workspace import Workspace


async def serve() -> None:
    workspace = Workspace(project_root())
    sections = load_params(workspace.root / "params.yaml").model_dump(mode="json")
    runner: Any = Runner(name="scopf", query_seconds=2, limit=2, pause_on_shutdown=False)
    for form in FORMS:
        asked = inspect.signature(form.fn).parameters
        await runner.aadd_flow(
            form,
            # Named after the project, so that several can share a server.
            name=re.sub(r"[^\w.-]", "-", workspace.root.name) or "scopf",
            parameters={name: values for name, values in sections.items() if name in asked},
            description=form.description,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    (workspace.state / READY).touch()
    await runner.start()


if __name__ == "__main__":
    asyncio.run(serve())
