"""Settings of where work runs."""

from pydantic import Field

from grid.settings import Settings


class ExecutionSettings(Settings):
    """Where labelling and evaluation run. No result depends on it."""

    workers: int | None = Field(
        None, ge=1, description="Worker processes on this machine; null for one per core."
    )
    dask: str | None = Field(
        None,
        pattern=r"^(local|(tcp|tls|ws|wss)://.+)$",
        description="`local` for a Dask cluster on this machine, or a scheduler's tcp:// address.",
    )
    retries: int = Field(2, ge=0, description="Further attempts at a shard that fails.")
