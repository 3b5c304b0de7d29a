"""Prefect's server as a project runs it: `python -m tasks.services.prefect_app PORT [DATABASE]`."""

import asyncio
import sys
from pathlib import Path

from tasks.services import databases
from tasks.services.middleware import listen, retry_when_busy, with_project_alias
from tasks.services.servers import project_name
from tasks.services.startup import importing


def serve(port: int, database: Path | None) -> None:
    """Serve the project in the current folder. `database` is its file, unless the user has one."""
    project = project_name(Path.cwd())
    with importing():
        from prefect.server.api.server import create_app

        if database is not None:
            databases.prepare(database, "prefect", migrate)
            rename_deployments(database, project)
        app = with_project_alias(retry_when_busy(create_app()), project)
    listen(app, port)


def migrate(path: Path) -> None:
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config

    url = databases.sqlite_url(path, "sqlite+aiosqlite")
    with temporary_database_config(AioSqliteConfiguration(connection_url=url)):
        asyncio.run(provide_database_interface().create_db())


def rename_deployments(path: Path, project: str) -> None:
    """Give those that bear the project's name their flow's. They keep their runs and schedules."""
    with databases.connect(path) as database, database:
        database.execute(
            "UPDATE OR IGNORE deployment SET name = (SELECT name FROM flow WHERE id = flow_id) "
            "WHERE name = ? AND entrypoint LIKE 'flows.forms.%'",
            [project],
        )


if __name__ == "__main__":
    serve(int(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else None)
