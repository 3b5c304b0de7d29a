"""A project's SQLite databases: never seen half made, and repaired if they are broken.

Migrations are not atomic in either Prefect or MLflow. So they only ever run on a scratch file,
which is stamped with the library's version and then takes the database's place in one step.
"""

import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock
from packaging.version import Version

from grid.errors import InputError, notify

Migrate = Callable[[Path], None]  # creates a library's tables in a file, or brings them up to date

_JOURNALS = ("-journal", "-wal", "-shm")
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_HALF_COPIED = "_alembic_tmp_"  # a migration alters a table by way of a copy with this prefix
_BUSY_SECONDS = 60


def sqlite_url(path: Path, driver: str = "sqlite") -> str:
    return f"{driver}:///{quote(str(path))}"


def connect(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout=_BUSY_SECONDS))


def prepare(path: Path, library: str, migrate: Migrate) -> None:
    """Leave at `path` a sound database for the installed `library`, with all that it recorded."""
    installed = Version(version(library))
    stamp = installed.major * 1_000_000 + installed.minor * 1000 + installed.micro
    work = path.with_name(f".{path.name}.work")
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.lock")):
        if (found := _stamp(path)) == stamp:
            return
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir()
        scratch = Path(tempfile.mkdtemp(dir=work))  # a new name, as libraries cache by address
        fresh, upgraded = scratch / "fresh.db", scratch / "upgraded.db"
        migrate(fresh)
        if found is not None and _upgrades(path, upgraded, fresh, migrate):
            _set_stamp(upgraded, stamp)
            _copy(upgraded, path)  # in place, since a server may have it open
        elif found is not None and found > stamp:
            raise InputError(f"{path}: made by a later {library} than {installed}; upgrade it")
        else:
            if path.exists():
                _salvage(path, fresh)
                _set_aside(path)
            _set_stamp(fresh, stamp)
            _copy(fresh, whole := scratch / "whole.db")  # one file, with nothing left in a journal
            for suffix in _JOURNALS:
                Path(f"{path}{suffix}").unlink(missing_ok=True)
            whole.replace(path)
        shutil.rmtree(work, ignore_errors=True)


@contextmanager
def telling_of_repairs(path: Path) -> Iterator[None]:
    """Tell the user if the database is repaired during the block, by whichever process."""
    pattern = f"{path.stem}.broken-*{path.suffix}"
    before = set(path.parent.glob(pattern))
    yield
    for kept in set(path.parent.glob(pattern)) - before:
        notify(
            f"{path} was broken. It has been rebuilt with every record that could be read, and "
            f"the old file is kept as {kept.name}"
        )


def _stamp(path: Path) -> int | None:
    """The version that a database was prepared for: 0 for none, None if it is gone or damaged."""
    if path.exists():
        with _unless_damaged(), connect(path) as database:
            if database.execute("PRAGMA quick_check(1)").fetchone() == ("ok",):
                return int(database.execute("PRAGMA user_version").fetchone()[0])
    return None


def _set_stamp(path: Path, stamp: int) -> None:
    with connect(path) as database:
        database.execute(f"PRAGMA user_version = {stamp}")


def _copy(source: Path, target: Path) -> None:
    """Copy in one transaction."""
    with connect(source) as origin, connect(target) as destination:
        origin.backup(destination)


def _upgrades(path: Path, copy: Path, fresh: Path, migrate: Migrate) -> bool:
    """Whether the library's own migrations give a copy of the database all that a new one has."""
    _copy(path, copy)
    try:
        migrate(copy)
    except Exception:  # a migration that was cut short fails in many ways when it is run again
        return False
    with connect(copy) as ours, connect(fresh) as new:
        has = _columns(ours)
        return all(set(names) <= set(has.get(table, ())) for table, names in _columns(new).items())


def _salvage(broken: Path, fresh: Path) -> None:
    """Copy every row that can be read, in the columns that both databases have."""
    with _unless_damaged(), connect(broken) as old, connect(fresh) as new, new:
        wanted = _columns(new)
        for source, names in _columns(old).items():
            table = source.removeprefix(_HALF_COPIED)
            shared = [f'"{name}"' for name in names if name in wanted.get(table, ())]
            if table == "alembic_version" or not shared:
                continue
            columns, marks = ", ".join(shared), ", ".join("?" * len(shared))
            with _unless_damaged():
                for row in old.execute(f'SELECT {columns} FROM "{source}"'):
                    with suppress(sqlite3.IntegrityError):
                        new.execute(f'REPLACE INTO "{table}" ({columns}) VALUES ({marks})', row)


def _set_aside(path: Path) -> None:
    kept = path.with_suffix(f".broken-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}{path.suffix}")
    for suffix in ("", *_JOURNALS):
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{path}{suffix}", f"{kept}{suffix}")


def _columns(database: sqlite3.Connection) -> dict[str, list[str]]:
    database.execute("PRAGMA writable_schema = ON")  # or a truncated file gives nothing at all
    found: dict[str, list[str]] = {}
    for table, column in database.execute(
        "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c "
        "WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite%'"
    ):
        found.setdefault(table, []).append(column)
    return found


@contextmanager
def _unless_damaged() -> Iterator[None]:
    """Stop at a damaged page. A full disk or a busy database is no damage, and is raised."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF not in _DAMAGED:
            raise
