"""Decide what a dataset's shards are, and stop before labelling a sweep that cannot succeed."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from grid.arrays import Floats, Ints
from grid.atomic import write_text
from grid.loads import read_loads
from grid.problem import Problem
from solvers.diagnosis import diagnose, feasible_edge
from solvers.solver import Solver
from tasks.dataset.history import save_inputs, time_order
from tasks.dataset.labelling import Shard
from tasks.dataset.sampling import Sweep, sample_loads
from tasks.dataset.settings import DatasetSettings
from tasks.errors import StageError
from tasks.project.params import Params

_PROBES = 12


@dataclass(frozen=True, eq=False)
class Plan:
    """The shards of a dataset. Their boundaries depend on the settings alone."""

    shards: list[Shard]
    sweep: Sweep | None = None
    ids: list[Any] | None = None  # the history table's, as given
    time_order: Ints | None = None  # for a split by time


def plan_sweep(problem: Problem, params: Params, work: Path) -> Plan:
    """Settle the sweep's end once, so that a resumed run samples the same loads."""
    settled = work / "sweep.json"
    if not settled.is_file():
        end = _sweep_end(Solver(problem, params.solver), params.dataset)
        write_text(settled, json.dumps({"end": end}))
    sweep = Sweep(params.dataset, json.loads(settled.read_text())["end"])
    pieces = enumerate(_pieces(sweep.count, params.dataset.shard_size))
    return Plan([Shard(work / "dataset", *piece, sweep, params.solver) for piece in pieces], sweep)


def plan_history(problem: Problem, params: Params, work: Path, path: Path) -> Plan:
    table = read_loads(path, problem.case)
    count, given = len(table.loads_mw), table.dispatch_mw
    shards = []
    for number, rows in enumerate(_pieces(count, params.dataset.shard_size)):
        inputs = work / "inputs" / f"{number:06d}.npz"
        save_inputs(inputs, table.loads_mw[rows], None if given is None else given[rows])
        shards.append(Shard(work / "dataset", number, rows, inputs, params.solver))
    order = time_order(path, table.ids, count) if params.dataset.split == "time" else None
    return Plan(shards, ids=table.ids, time_order=order)


def why_infeasible(solver: Solver, loads_mw: Floats) -> str:
    return diagnose(solver, loads_mw).text


def _sweep_end(solver: Solver, settings: DatasetSettings) -> float:
    case, start = solver.problem.case, settings.start
    if settings.end == "auto":
        edge = feasible_edge(solver, case.load_mw, start)
        if edge is not None:
            return float(edge)
        finding = "there is no secure dispatch at the start of the sweep"
    else:
        sweep = Sweep(settings, settings.end)
        probes = np.unique(np.linspace(0, sweep.count - 1, _PROBES).astype(int)).tolist()
        loads = (sample_loads(case, sweep, range(probe, probe + 1))[0] for probe in probes)
        if any(solver.recover(row, None).status != "infeasible" for row in loads):
            return settings.end
        finding = (
            f"all {len(probes)} instances tried between {start:.1%} and {settings.end:.1%} of the "
            "case's load are infeasible"
        )
    raise StageError(
        f"{case.name}: {finding}, so nothing was labelled. At dataset.start, {start:.1%} of the "
        f"case's load:\n{why_infeasible(solver, case.load_mw * start)}"
    )


def _pieces(count: int, size: int) -> list[range]:
    return [range(first, min(first + size, count)) for first in range(0, count, size)]
