import shutil
import sqlite3
from contextlib import closing

import pytest
from mlflow import MlflowClient
from sqlalchemy import Engine, event

from grid.errors import InputError, InputWarning
from tasks.project.workspace import Workspace
from tasks.services import databases, prefect_app
from tasks.services.mlflow_store import artifact_folder, database_file, prepare_store
from tasks.services.servers import mlflow_database


def sql(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A store with a run in it, at a path that means something else in a URL."""
    project = Workspace(tmp_path_factory.mktemp("store") / "50%25 load?#")
    prepare_store(project)
    client = MlflowClient(mlflow_database(project))
    experiment = client.create_experiment("mine", artifact_folder(project).as_uri())
    run = client.create_run(experiment).info.run_id
    client.log_metric(run, "cost", 7.0)
    (folder := artifact_folder(project) / run / "artifacts").mkdir(parents=True)
    (folder / "note.txt").touch()  # not through a client, as those remember a run's folder
    assert list(project.root.parent.iterdir()) == [project.root]
    return project, run


@pytest.fixture
def copy(recorded, tmp_path):
    return Workspace(shutil.copytree(recorded[0].root, tmp_path / "moved"))


def cost(project, run):
    return MlflowClient(mlflow_database(project)).get_run(run).data.metrics["cost"]


def test_a_creation_that_is_cut_short_leaves_no_database(tmp_path):
    def interrupt(connection, cursor, statement, *_):
        if "ALTER TABLE" in statement:
            raise KeyboardInterrupt

    project = Workspace(tmp_path)
    event.listen(Engine, "after_cursor_execute", interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            prepare_store(project)
    finally:
        event.remove(Engine, "after_cursor_execute", interrupt)
    assert not database_file(project).exists()
    prepare_store(project)
    assert len(MlflowClient(mlflow_database(project)).search_experiments()) == 1


def test_a_half_migrated_database_is_rebuilt_with_its_runs(recorded, copy):
    path = database_file(copy)
    sql(path, "PRAGMA user_version = 0")
    sql(path, "DELETE FROM alembic_version")
    sql(path, "ALTER TABLE latest_metrics RENAME TO _alembic_tmp_latest_metrics")
    broken = path.read_bytes()
    with pytest.warns(InputWarning, match="was broken.*kept as mlflow.broken-"):
        prepare_store(copy)
    assert cost(copy, recorded[1]) == 7
    assert [kept.read_bytes() for kept in copy.state.glob("mlflow.broken-*")] == [broken]


def test_a_moved_project_reads_and_writes_its_artifacts_in_its_new_place(recorded, copy):
    before = sorted(recorded[0].root.rglob("*"))
    prepare_store(copy)
    client = MlflowClient(mlflow_database(copy))
    new = client.create_run(client.get_run(recorded[1]).info.experiment_id).info.run_id
    for run in (recorded[1], new):
        client.log_text(run, "later", "later.txt")
    assert len(list(artifact_folder(copy).rglob("later.txt"))) == 2
    assert {item.path for item in client.list_artifacts(recorded[1])} == {"note.txt", "later.txt"}
    assert sorted(recorded[0].root.rglob("*")) == before


def test_prefects_database_is_rebuilt_too_and_keeps_its_deployments(tmp_path):
    path = tmp_path / "prefect.db"
    databases.prepare(path, "prefect", prefect_app.migrate)
    sql(path, "INSERT INTO flow (id, name) VALUES ('f', 'train')")
    columns = "deployment (id, flow_id, name, entrypoint)"
    sql(path, f"INSERT INTO {columns} VALUES ('d', 'f', 'demo', 'flows.forms.train')")
    sql(path, "PRAGMA user_version = 0")
    sql(path, "DELETE FROM alembic_version")
    with pytest.warns(InputWarning, match="was broken"), databases.telling_of_repairs(path):
        databases.prepare(path, "prefect", prefect_app.migrate)
    prefect_app.rename_deployments(path, "demo")
    assert sql(path, "SELECT id, name FROM deployment") == [("d", "train")]


def migrate(path):
    """A library with two tables, of which the second came later."""
    for table in ("runs", "notes"):
        sql(path, f"CREATE TABLE IF NOT EXISTS {table} (id INTEGER PRIMARY KEY, text)")


@pytest.fixture
def small(tmp_path):
    """A database from before databases were stamped, many pages long."""
    sql(path := tmp_path / "small.db", "CREATE TABLE runs (id INTEGER PRIMARY KEY, text)")
    count = "WITH n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 100)"
    sql(path, f"{count} INSERT INTO runs SELECT i, zeroblob(1000) FROM n")
    return path


def test_an_older_database_is_upgraded_under_its_open_connections(small):
    with closing(sqlite3.connect(small)) as server:
        databases.prepare(small, "mlflow", migrate)
        assert server.execute("SELECT count(*) FROM runs, notes").fetchall() == [(0,)]
    assert sql(small, "SELECT count(*) FROM runs") == [(100,)]
    assert not list(small.parent.glob("*.broken-*"))
    databases.prepare(small, "mlflow", lambda path: pytest.fail("migrated again"))


@pytest.mark.parametrize(("kept_bytes", "least", "most"), [(60_000, 40, 60), (10, 0, 0)])
def test_a_truncated_database_keeps_the_rows_that_can_be_read(small, kept_bytes, least, most):
    small.write_bytes(small.read_bytes()[:kept_bytes])
    with pytest.warns(InputWarning, match="was broken"), databases.telling_of_repairs(small):
        databases.prepare(small, "mlflow", migrate)
    assert least <= len(sql(small, "SELECT id FROM runs")) <= most
    assert sql(small, "PRAGMA integrity_check") == [("ok",)]


def test_a_later_librarys_database_is_left_as_it_is(small):
    sql(small, "PRAGMA user_version = 999000000")
    before = small.read_bytes()
    with pytest.raises(InputError, match="made by a later mlflow"):
        databases.prepare(small, "mlflow", lambda path: sql(path, "CREATE TABLE runs (id)"))
    assert small.read_bytes() == before
