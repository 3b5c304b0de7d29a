"""What a flow tells its user, in the terminal and in the Prefect UI alike."""

import sys
import time
import warnings
from datetime import timedelta
from typing import Any, cast
from uuid import UUID

from prefect import get_run_logger
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)

from grid.errors import InputWarning

_SECONDS_BETWEEN_UPDATES = 5


def say(message: str) -> None:
    """Write a line to the terminal and to the flow run's log."""
    print(message, file=sys.stderr, flush=True)
    get_run_logger().info("%s", message)


def say_notices() -> None:
    """From now on, put notices about the input in the run's log: a UI run has no terminal."""
    show_other, logger = warnings.showwarning, get_run_logger()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            logger.warning("%s", message)
        else:
            show_other(message, category, *place, **more)

    warnings.showwarning = cast(Any, show)


def publish_result(key: str, markdown: str, mlflow_url: str | None = None) -> None:
    """Show a result on the flow run's Artifacts tab. `key` is lower case, with dashes."""
    about = "Results, with a link to MLflow" if mlflow_url else markdown
    link = f"[Open this run in MLflow]({mlflow_url})\n\n" if mlflow_url else ""
    create_markdown_artifact(link + markdown, key=key, description=about)


class Progress:
    """A progress bar in the Prefect UI, and a line in the terminal every few seconds."""

    def __init__(self, name: str, total: int, unit: str) -> None:
        self.name, self.total, self.unit = name, total, unit
        self.done = 0
        self._started = self._shown = time.monotonic()
        self._bar: UUID = cast(
            Any, create_progress_artifact(0.0, description=f"{name}: {total} {unit}")
        )

    def advance(self, steps: int = 1) -> None:
        self.done += steps
        now = time.monotonic()
        if self.done < self.total and now - self._shown < _SECONDS_BETWEEN_UPDATES:
            return
        self._shown, spent = now, now - self._started
        update_progress_artifact(self._bar, 100 * self.done / self.total)
        line = f"{self.name}: {self.done}/{self.total} {self.unit} in {_clock(spent)}"
        if self.done < self.total:
            line += f", about {_clock(spent * (self.total - self.done) / self.done)} to go"
        say(line)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
