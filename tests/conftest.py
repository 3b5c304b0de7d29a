"""What tests share: a Prefect server, and a tiny real dataset."""

import atexit
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import pytest

from tasks.services.startup import importing  # importing `tasks` also turns telemetry off

# Tests must reach no server and no settings of the developer's own.
for name in [name for name in os.environ if name.startswith(("PREFECT_API", "MLFLOW_TRACKING"))]:
    del os.environ[name]
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="scopf-prefect-")
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)
# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with importing():
        return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    # MLflow sets this, which would send a later test's commands to an earlier test's store.
    os.environ.pop("MLFLOW_TRACKING_URI", None)


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory):
    """A real server, which flows in this process and commands started from it report to."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.launch import flush_prefect
    from tasks.project.workspace import Workspace
    from tasks.services.servers import prefect_server

    with (
        prefect_server(Workspace(tmp_path_factory.mktemp("prefect"))) as address,
        temporary_settings({PREFECT_API_URL: f"{address}/api"}),
    ):
        yield f"{address}/api"
        flush_prefect()


@pytest.fixture(scope="session")
def tiny_params():
    from tasks.project.params import load_preset

    return load_preset("tiny")


@pytest.fixture(scope="session")
def labelled(prefect_api, tiny_params, tmp_path_factory):
    """A project in which the dataset flow has run. Tests only read it."""
    from flows.dataset import dataset_flow
    from tasks.project.workspace import Workspace

    project = Workspace(tmp_path_factory.mktemp("labelled"))
    dataset_flow(tiny_params, project)
    return project


@pytest.fixture
def workspace(labelled, tmp_path):
    """A project of this test's own, with a copy of the tiny dataset."""
    from tasks.project.workspace import Workspace

    project = Workspace(tmp_path)
    shutil.copytree(labelled.dataset, project.dataset)
    return project
