"""Label one shard. This runs in the workers, and imports neither Prefect nor MLflow."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.case import Grid
from grid.errors import InputError
from grid.store import fingerprint
from solvers.result import Outcome
from solvers.settings import SolverSettings
from solvers.solver import Solver
from tasks.dataset.history import load_inputs
from tasks.dataset.sampling import Sweep, sample_loads
from tasks.dataset.shards import labels_table, read_parquet, shard_path, write_parquet
from tasks.errors import StageError
from tasks.services.workers import solver_for


@dataclass(frozen=True)
class Shard:
    """One piece of labelling: some instances, and where their loads come from."""

    dataset: Path  # the folder that holds grid.npz, and that the shard is written to
    number: int
    instances: range
    source: Sweep | Path  # a sampler, or these instances' rows of a history table
    solver: SolverSettings

    @property
    def path(self) -> Path:
        return shard_path(self.dataset, self.number)

    def is_done(self) -> bool:
        """Whether its file is there and whole."""
        try:
            return read_parquet(self.path)["instance"].to_pylist() == list(self.instances)
        except InputError:
            return False


def label_loads(solver: Solver, loads_mw: Floats, given_mw: Floats | None = None) -> list[Outcome]:
    """A result for each row of loads (T, buses), solved in load order, each from its neighbour's.

    A row of `given_mw` (T, units) that is not NaN is checked instead of being solved.
    """
    results: dict[int, Outcome] = {}
    neighbour = None
    for row in np.argsort(loads_mw.sum(axis=1), kind="stable").tolist():
        if given_mw is not None and not np.isnan(given_mw[row]).all():
            results[row] = _check_given(solver, loads_mw[row], given_mw[row])
            continue
        results[row] = result = solver.solve(loads_mw[row], neighbour)
        if result.interrupted:  # a solve that was cut short must not pass for a label
            raise KeyboardInterrupt
        if result.dispatch_mw is not None:
            neighbour = result
    return [results[row] for row in range(len(loads_mw))]


def label_shard(shard: Shard) -> None:
    """Solve a shard and write its Parquet file. Doing so twice is harmless."""
    grid_file = shard.dataset / "grid.npz"
    if not grid_file.is_file():
        raise StageError(
            f"a worker cannot see {grid_file}; workers need the project folder at the same path"
        )
    solver = solver_for(grid_file, shard.solver)
    case = solver.problem.case
    if isinstance(shard.source, Sweep):
        loads, given = sample_loads(case, shard.source, shard.instances), None
    else:
        loads, given = load_inputs(shard.source)
    results = label_loads(solver, loads, given)
    rows = [_row(case, *row) for row in zip(shard.instances, loads, results, strict=True)]
    metadata = {
        "grid_fingerprint": fingerprint(solver.problem),
        "solver": shard.solver.model_dump(mode="json"),
    }
    write_parquet(shard.path, labels_table(rows), metadata)


def _check_given(solver: Solver, loads_mw: Floats, dispatch_mw: Floats) -> Outcome:
    started = time.perf_counter()
    verdict = solver.checker.check(loads_mw, dispatch_mw, listed=1)
    return Outcome(
        status="secure" if verdict.secure else "insecure",
        seconds=time.perf_counter() - started,
        cost=float(solver.problem.case.costs.total(dispatch_mw)),
        dispatch_mw=dispatch_mw,
        verdict=verdict,
        method="history",
    )


def _row(case: Grid, instance: int, loads_mw: Floats, result: Outcome) -> dict[str, Any]:
    row = {
        "instance": instance,
        "status": result.status,
        "source": "history" if result.method == "history" else "solver",
        "load_mw": float(loads_mw.sum()),
        "cost": result.cost,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "seconds": result.seconds,
        "loads_mw": loads_mw,
    }
    if result.dispatch_mw is not None and (verdict := result.verdict) is not None:
        row |= {
            "dispatch_mw": case.to_gen_table(result.dispatch_mw),
            "signals": verdict.signals,
            "max_violation_mw": verdict.max_violation_mw,
            "note": verdict.violations[0].describe(case) if verdict.violations else None,
        }
    return row
