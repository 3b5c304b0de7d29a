"""The Prefect flows."""

import tasks  # noqa: F401  (turns telemetry off before Prefect is imported)
