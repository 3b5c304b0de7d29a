"""MLflow: runs with their lineage, tables and files, and the model registry."""

import json
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mlflow
from mlflow import MlflowClient
from mlflow.entities import Dataset as MlflowDataset
from mlflow.entities import DatasetInput, InputTag
from mlflow.exceptions import MlflowException
from mlflow.utils.logging_utils import disable_logging

from grid.errors import InputError
from grid.problem import Problem
from grid.settings import Settings
from grid.store import fingerprint
from tasks.dataset.folder import Dataset
from tasks.project.workspace import Workspace
from tasks.services.servers import mlflow_address, mlflow_database, tracking_uri

_SOURCE = Path(__file__).parents[2]
_SERVING_CODE = ("grid", "solvers", "models")
_SERVING_NEEDS = (
    *("mlflow", "pandas", "numpy", "scipy", "pydantic", "pyarrow"),
    *("highspy", "pyscipopt", "safetensors", "threadpoolctl"),
)


@dataclass(frozen=True)
class Run:
    """An open MLflow run. Another process can log to it, given `tracking_uri` and `id`."""

    id: str
    tracking_uri: str
    url: str  # its page in the MLflow UI
    client: MlflowClient

    def log_metrics(self, metrics: Mapping[str, float | None], step: int = 0) -> None:
        known = {_safe(name): float(value) for name, value in metrics.items() if value is not None}
        mlflow.log_metrics(known, step=step, run_id=self.id)

    def log_table(self, name: str, columns: Mapping[str, Sequence[Any]]) -> None:
        """Log `tables/<name>.json`, which the UI shows as a table."""
        data = {header: list(values) for header, values in columns.items()}
        self.client.log_table(self.id, data, f"tables/{name}.json")

    def log_file(self, path: Path, under: str | None = None) -> None:
        """Log a figure or any other file; or, given a folder, what is in it."""
        log = self.client.log_artifacts if path.is_dir() else self.client.log_artifact
        log(self.id, str(path), under)

    def log_dataset(self, dataset: Dataset, context: str) -> None:
        source = MlflowDataset(
            name=dataset.problem.case.name,
            digest=dataset.fingerprint,
            source_type="local",
            source=json.dumps({"uri": str(dataset.folder)}),
            profile=json.dumps({"num_rows": dataset.index.num_rows}),
        )
        tags = [InputTag("mlflow.data.context", context)]
        self.client.log_inputs(self.id, [DatasetInput(source, tags)])
        self.client.set_tag(self.id, "dataset", dataset.fingerprint)

    def register_model(self, folder: Path, name: str) -> str:
        """Register a model folder as a pyfunc that returns checked dispatches; returns its URI."""
        name = re.sub(r"[^\w.-]", "_", name)
        info = mlflow.pyfunc.log_model(
            name="dispatcher",
            python_model=str(Path(__file__).with_name("pyfunc.py")),
            artifacts={"model": str(folder)},
            # The model carries scopf's serving code, so it loads where scopf is not installed.
            code_paths=[str(_SOURCE / package) for package in _SERVING_CODE],
            pip_requirements=[f"{package}=={version(package)}" for package in _SERVING_NEEDS],
            signature=False,
        )
        disable_logging()  # or it prints a line for each step
        registered = mlflow.register_model(info.model_uri, name)
        return f"models:/{name}/{registered.version}"


@contextmanager
def start_run(
    workspace: Workspace,
    stage: str,
    name: str,
    problem: Problem,
    settings: Mapping[str, Settings],
    dataset: Dataset | None = None,
) -> Iterator[Run]:
    """Open the run "<case> <name>" in the case's experiment, with `settings` as its parameters."""
    from prefect.runtime import flow_run

    uri = tracking_uri(workspace)
    experiment = _experiment(workspace, uri, f"scopf/{problem.case.name}")
    tags = {
        "stage": stage,
        "case": problem.case.name,
        "grid": fingerprint(problem),
        "output": workspace.output,
        "scopf_version": version("scopf"),
        "prefect_flow_run": str(flow_run.id),
    }
    title = f"{problem.case.name} {name}"
    with mlflow.start_run(experiment_id=experiment, run_name=title, tags=tags) as active:
        run_id = active.info.run_id
        page = f"experiments/{experiment}/runs/{run_id}?workflowType=machine_learning"
        url = f"{mlflow_address(workspace)}/#/{page}"
        run = Run(run_id, uri, url, MlflowClient(uri))
        mlflow.log_params(
            {
                f"{section}.{key}": value
                for section, values in settings.items()
                for key, value in values.model_dump(mode="json").items()
            }
        )
        if dataset is not None:
            run.log_dataset(dataset, stage)
        yield run


def _experiment(workspace: Workspace, uri: str, name: str) -> str:
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "4")  # the default takes minutes
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    mlflow.set_tracking_uri(uri)
    own = uri == mlflow_database(workspace)
    # The first client migrates the database, which two processes must not do at once.
    with workspace.lock("mlflow"):
        try:
            client = MlflowClient(uri)
            found = client.get_experiment_by_name(name)
        except MlflowException as error:
            raise InputError(f"cannot use MLflow at {uri}: {error.message}") from error
        if found is None:
            store = (workspace.state / "mlflow-artifacts").as_uri() if own else None
            kind = {"mlflow.experimentKind": "custom_model_development"}
            return str(client.create_experiment(name, store, kind))
        if found.lifecycle_stage == "deleted":
            client.restore_experiment(found.experiment_id)
        return str(found.experiment_id)


def _safe(name: str) -> str:
    return re.sub(r"[^\w./ -]", "_", name.replace("%", "pct"))
