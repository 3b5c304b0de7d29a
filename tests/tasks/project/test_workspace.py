import resource
import shutil
import sqlite3
import threading
from contextlib import contextmanager

import pytest

from grid.errors import InputError
from solvers.settings import SolverSettings
from tasks.project import workspace as module
from tasks.project.workspace import Workspace


@contextmanager
def files_limited_to(size):
    """Writes past `size` fail, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_work_survives_a_crash_and_is_seen_only_with_the_same_settings_and_code(tmp_path):
    project = Workspace(tmp_path)
    with pytest.raises(ZeroDivisionError), project.work("a", SolverSettings(), keep=False) as work:
        (work / "half").touch()
        raise ZeroDivisionError
    with project.work("a", SolverSettings(gap=0.1)) as work:
        assert not (work / "half").exists()
    with project.work("a", SolverSettings(), code=["grid"]) as work:
        assert not (work / "half").exists()
    with project.work("a", SolverSettings(), keep=False) as work:
        assert (work / "half").exists()
    assert not work.exists()


def test_a_second_run_waits_for_the_first(tmp_path):
    project, seen = Workspace(tmp_path), []

    def second():
        with project.work("a", 1) as work:
            seen.append((work / "finished").exists())

    with project.work("a", 1) as work:
        other = threading.Thread(target=second)
        other.start()
        other.join(0.3)
        (work / "finished").touch()
    other.join()
    assert seen == [True]


def test_old_work_is_pruned_unless_it_is_in_use(tmp_path):
    project = Workspace(tmp_path)
    with project.work("a", "busy") as busy:
        for number in range(12):
            with project.work("a", number) as last:
                pass
        assert busy.exists() and last.exists()
        assert len(list(busy.parent.iterdir())) <= 9


def test_publishing_replaces_all_or_nothing(tmp_path):
    project, source = Workspace(tmp_path), tmp_path / "source"
    source.mkdir()
    (source / "first").touch()
    project.publish(source, project.model)
    (source / "first").unlink()
    (source / "second").write_bytes(bytes(60_000_000))
    with pytest.raises(InputError, match="model: cannot write"), files_limited_to(50_000_000):
        project.publish(source, project.model)
    assert [path.name for path in project.model.parent.rglob("*")] == ["model", "first"]
    project.publish(source, project.model)
    assert [path.name for path in project.model.iterdir()] == ["second"]


def test_a_database_error_is_blamed_on_the_disk_only_when_it_is_full(tmp_path, monkeypatch):
    project = Workspace(tmp_path)
    with pytest.raises(sqlite3.OperationalError), project.watching_the_disk():
        raise sqlite3.OperationalError("disk I/O error")
    monkeypatch.setattr(module, "_FULL_BELOW_BYTES", shutil.disk_usage(tmp_path).total)
    with pytest.raises(InputError, match="the disk is full"), project.watching_the_disk():
        raise sqlite3.OperationalError("disk I/O error")
