"""Cold solves, proven to 0.25%."""

from dataclasses import replace
from typing import get_args

import numpy as np

from benchmarks.baseline import run_baseline
from benchmarks.measure import (
    CASE118,
    CASE1354,
    CASE1888,
    Options,
    Rows,
    Scenario,
    isolated,
    median_and_p95,
    percent,
    spread,
)
from solvers.result import Outcome
from solvers.settings import Backend, SolverSettings
from solvers.solver import Solver


def solve(options: Options) -> Rows:
    """Cold solves, proven to 0.25%, beside the textbook CCGA."""
    rows = []
    for scenario in (CASE118, replace(CASE118, low=0.88), CASE1354, CASE1888):
        count = options.instances // 4
        results, peak = isolated(_cold, scenario, count, SolverSettings(time_limit=120))
        few = options.baseline_instances * (4 if scenario.case == CASE118.case else 1)
        shared = spread(few, count)
        loads = scenario.loads(scenario.problem(), count)[shared]
        seconds = [results[index].seconds for index in shared]
        runs, cells = run_baseline(scenario, loads, None, options.cap_seconds, seconds)
        costs = [(results[index].cost, run.cost) for index, run in zip(shared, runs, strict=True)]
        excess = [ours / theirs - 1 for ours, theirs in costs if ours and theirs]
        rows.append(
            {
                "grid, loads": f"{scenario.case}, {scenario.low:.0%} to {scenario.high:.0%}",
                **_summary(results),
                "peak": f"{peak:.0f} MB",
                **cells,
                "our cost over theirs": percent(float(np.median(excess))) if excess else "n/a",
            }
        )
    return rows


def backends(options: Options) -> Rows:
    """The back ends of the mixed-integer master, at a gap that makes most instances branch."""
    rows = []
    for scenario, gap in ((CASE118, 0.0025), (CASE1354, 0.002)):
        for backend in get_args(Backend):
            settings = SolverSettings(gap=gap, backend=backend, time_limit=options.cap_seconds)
            results, _ = isolated(_cold, scenario, 2 * options.baseline_instances, settings)
            cells = {"grid": scenario.case, "gap": f"{gap:.2%}", "back end": backend}
            rows.append(cells | _summary(results))
    return rows


def _cold(scenario: Scenario, count: int, settings: SolverSettings) -> list[Outcome]:
    solver = Solver(scenario.problem(), settings)
    return [solver.solve(loads) for loads in scenario.loads(solver.problem, count)]


def _summary(results: list[Outcome]) -> dict[str, str]:
    proven = sum(result.status in ("optimal", "infeasible") for result in results)
    return {
        "proven": f"{proven} of {len(results)}",
        "median / p95": median_and_p95([result.seconds for result in results]),
    }
