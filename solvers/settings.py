"""Settings of the exact solve."""

from typing import Literal

from pydantic import Field

from grid.settings import Settings

Backend = Literal["tree", "scip", "highs"]
Recovery = Literal["descent", "nearest"]


class SolverSettings(Settings):
    """How hard to work for a proof."""

    gap: float = Field(0.0025, ge=0, lt=1, description="Gap to prove, as a fraction of cost.")
    time_limit: float | None = Field(None, gt=0, description="Seconds for one instance.")
    node_limit: int | None = Field(
        None,
        ge=0,
        description="Branch-and-bound nodes to spend on the proof once a secure dispatch is known. "
        "Unlike a time limit it gives the same result on any machine. 0 keeps the LP bound.",
    )
    backend: Backend = Field(
        "tree",
        description="What solves the mixed-integer master: scopf's own branch and bound on a live "
        "LP, which is the fastest, or the MILP solver of SCIP or HiGHS.",
    )
