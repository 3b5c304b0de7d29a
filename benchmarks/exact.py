"""Cold solves with a proof."""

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
    excess,
    isolated,
    median_and_p95,
    percent,
    progress,
    ratio,
    spread,
)
from benchmarks.trees import side_by_side
from solvers.result import Outcome
from solvers.settings import Backend, SolverSettings
from solvers.solver import Solver


def solve(options: Options) -> Rows:
    """Cold solves, proven to 0.25%, beside the textbook CCGA."""
    scenarios = (CASE118, replace(CASE118, low=0.88), CASE1354, CASE1888)
    for scenario in scenarios[:1] if options.quick and not options.grids else scenarios:
        if not options.wants(scenario.case):
            continue
        count = options.instances // 4
        progress(f"{scenario.case}: {count} cold solves")
        results, peak = isolated(_cold, scenario, count, SolverSettings(time_limit=120))
        few = options.baseline_instances * (4 if scenario.case == CASE118.case else 1)
        shared = spread(few, count)
        loads = scenario.loads(scenario.problem(), count)[shared]
        seconds = [results[index].seconds for index in shared]
        runs, cells = run_baseline(scenario, loads, None, options.cap_seconds, seconds)
        costs = [(results[index].cost, run.cost) for index, run in zip(shared, runs, strict=True)]
        over = [ours / theirs - 1 for ours, theirs in costs if ours and theirs]
        yield {
            "grid, loads": scenario.name,
            **_summary(results),
            "peak": f"{peak:.0f} MB",
            **cells,
            "our cost over theirs": percent(float(np.median(over))) if over else "n/a",
        }


def release(options: Options) -> Rows:
    """Cold solves beside the release, on the same loads. A proof to 0.01% gets a fifth as many."""
    usual = (CASE118, replace(CASE118, low=0.88), CASE1354, CASE1888)
    for scenario, gap, share in (*((each, 0.0025, 4) for each in usual), (CASE1354, 0.0001, 20)):
        if not options.wants(scenario.case):
            continue
        loads = scenario.loads(scenario.problem(), max(options.instances // share, 2))
        settings = {"gap": gap, "time_limit": options.limit_seconds}
        ours, old = side_by_side(options, scenario, loads, settings)
        proven = " / ".join(str(runs.count("optimal", "infeasible")) for runs in (ours, old))
        yield {
            "grid, loads": scenario.name,
            "gap": f"{gap:.2%}",
            "proven, ours / release": f"{proven} of {len(loads)}",
            "median / p95": median_and_p95(ours.seconds),
            "release": median_and_p95(old.seconds),
            "ratio": ratio(old.seconds, ours.seconds),
            "over the release's cost, median / worst": excess(ours.cost, old.cost),
        }


def backends(options: Options) -> Rows:
    """The back ends of the mixed-integer master, at a gap that makes most instances branch."""
    for scenario, gap in ((CASE118, 0.0025), (CASE1354, 0.002)):
        for backend in get_args(Backend) if options.wants(scenario.case) else ():
            progress(f"{scenario.case}: {backend}")
            settings = SolverSettings(gap=gap, backend=backend, time_limit=options.cap_seconds)
            results, _ = isolated(_cold, scenario, max(options.instances // 20, 2), settings)
            cells = {"grid": scenario.case, "gap": f"{gap:.2%}", "back end": backend}
            yield cells | _summary(results)


def _cold(scenario: Scenario, count: int, settings: SolverSettings) -> list[Outcome]:
    solver = Solver(scenario.problem(), settings)
    instances = scenario.loads(solver.problem, count)
    solver.solve(instances[0])  # start-up: factors, and compiled code
    return [solver.solve(loads) for loads in instances]


def _summary(results: list[Outcome]) -> dict[str, str]:
    proven = sum(result.status in ("optimal", "infeasible") for result in results)
    return {
        "proven": f"{proven} of {len(results)}",
        "median / p95": median_and_p95(np.array([result.seconds for result in results])),
    }
