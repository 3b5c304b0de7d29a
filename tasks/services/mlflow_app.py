"""MLflow's server as a project runs it: `python -m tasks.services.mlflow_app PORT`.

It is the application that `mlflow server` serves, in one process instead of two, behind the same
guard as Prefect's, and with a front page that opens on the latest run's experiment.
"""

import os
import sys
from pathlib import Path
from typing import Any

from tasks.project.workspace import Workspace
from tasks.services.middleware import listen
from tasks.services.mlflow_store import RUNS_VIEW, artifact_folder
from tasks.services.servers import tracking_uri
from tasks.services.startup import importing

_PROXIED = "mlflow-artifacts:/"  # a client's own experiments keep their artifacts through us


def serve(port: int, workspace: Workspace) -> None:
    uri = tracking_uri(workspace)
    # Both are for language models: one starts idle processes, and the other can call out.
    os.environ.update(MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", MLFLOW_ENABLE_AI_GATEWAY="false")
    with importing():
        from mlflow.server import app as pages
        from mlflow.server import constants, handlers

        from tasks.services.tracking import open_tracking

        client = open_tracking(workspace)
        os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = uri
        os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = _PROXIED
        os.environ[constants.SERVE_ARTIFACTS_ENV_VAR] = "true"
        os.environ[constants.ARTIFACTS_DESTINATION_ENV_VAR] = artifact_folder(workspace).as_uri()
        handlers.initialize_backend_stores(uri, uri, _PROXIED)
        from mlflow.server.fastapi_app import app

    index = Path(pages.static_folder or "", "index.html").read_text(encoding="utf-8")
    pages.view_functions["serve"] = lambda: index.replace("<head>", f"<head>{_landing(client)}", 1)
    listen(app, port)


def _landing(client: Any) -> str:
    """A script, since the UI's routes follow a `#`, which a server never sees."""
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    latest = client.search_runs(experiments, max_results=1) if experiments else []
    page = f"experiments/{latest[0].info.experiment_id}/runs" if latest else "experiments"
    return f"<script>if (!location.hash) location.replace('#/{page}?{RUNS_VIEW}')</script>"


if __name__ == "__main__":
    serve(int(sys.argv[1]), Workspace(Path()))
