"""The project's own MLflow store: its database, and the artifacts that it points to."""

from pathlib import Path

from tasks.project.workspace import Workspace, writing
from tasks.services import databases

RUNS_VIEW = "workflowType=machine_learning"  # or the UI opens on its pages for language models
_ARTIFACTS = "mlflow-artifacts"
_LOCATIONS = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "logged_models": "artifact_location",
    "model_versions": "storage_location",
}


def database_file(workspace: Workspace) -> Path:
    return workspace.state / "mlflow.db"


def artifact_folder(workspace: Workspace) -> Path:
    return workspace.state / _ARTIFACTS


def prepare_store(workspace: Workspace) -> None:
    """Create, upgrade or repair the database, and follow the project if it has moved."""
    path = database_file(workspace)
    with writing(path), databases.telling_of_repairs(path):
        databases.prepare(path, "mlflow", _migrate)
    # MLflow records absolute addresses. Whatever stands before our folder is the project's place.
    places = {"ours": f"/{workspace.state.name}/{_ARTIFACTS}"}
    places["here"] = artifact_folder(workspace).as_uri()
    with databases.connect(path) as database, database:
        for table, column in _LOCATIONS.items():
            database.execute(
                f"UPDATE {table} SET {column} = :here || "
                f"substr({column}, instr({column}, :ours) + length(:ours)) "
                f"WHERE instr({column}, :ours) AND instr({column}, :here) != 1",
                places,
            )


def _migrate(path: Path) -> None:
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import NullPool, create_engine, event

    engine = create_engine(databases.sqlite_url(path), poolclass=NullPool)
    # Nothing is lost with a scratch file, so no statement need wait for the disk.
    event.listen(engine, "connect", lambda opened, _: opened.execute("PRAGMA synchronous = OFF"))
    _initialize_tables(engine)
