"""From loads to a checked secure dispatch, by way of a trained model."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.baseline import run_baseline
from benchmarks.measure import (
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
from benchmarks.projects import ensure_model
from grid.arrays import Floats
from models.predictor import load_predictor
from solvers.settings import SolverSettings
from solvers.solver import Solver


@dataclass(frozen=True, eq=False)
class Served:
    """Arrays over the instances. Costs are NaN where the dispatch is not secure."""

    seconds: Floats
    predictions: Floats
    cost: Floats
    best_cost: Floats
    bound: Floats


def dispatch(options: Options) -> Rows:
    """Load in, checked secure dispatch out, beside the textbook FR-CCGA on the same predictions."""
    rows = []
    for scenario in (CASE1354, CASE1888):
        model = ensure_model(options.projects, scenario.preset)
        served, peak = isolated(_serve, scenario, model, options.instances)
        shared = spread(options.baseline_instances, options.instances)
        loads = scenario.loads(scenario.problem(), options.instances)[shared]
        ours, seeds = served.seconds[shared].tolist(), served.predictions[shared]
        _, cells = run_baseline(scenario, loads, seeds, options.cap_seconds, ours)
        rows.append(
            {
                "grid": scenario.case,
                "secure": f"{np.isfinite(served.cost).sum()} of {options.instances}",
                "median / p95": median_and_p95(served.seconds.tolist()),
                "peak": f"{peak:.0f} MB",
                **cells,
                "over best known, median / worst": _excess(served.cost, served.best_cost),
                "over proven bound, median / worst": _excess(served.cost, served.bound),
            }
        )
    return rows


def _serve(scenario: Scenario, model: Path, count: int) -> Served:
    predictor = load_predictor(model)
    solver = Solver(predictor.problem, SolverSettings(time_limit=120))
    instances = scenario.loads(predictor.problem, count)
    timed = []
    for loads in instances:
        started = time.perf_counter()
        prediction = predictor.predict(loads)
        result = solver.recover(loads, prediction)
        timed.append((time.perf_counter() - started, prediction, result))

    # The best known dispatch: this one, or that of a cold solve, which owes nothing to the model.
    exact = [solver.solve(loads) for loads in instances]
    cost = np.array([result.cost if result.secure else np.nan for _, _, result in timed], float)
    return Served(
        seconds=np.array([seconds for seconds, _, _ in timed]),
        predictions=np.array([prediction for _, prediction, _ in timed]),
        cost=cost,
        best_cost=np.fmin(cost, np.array([result.cost for result in exact], float)),
        bound=np.array([result.lower_bound for result in exact], float),
    )


def _excess(cost: Floats, reference: Floats) -> str:
    excess = cost / reference - 1
    return f"{percent(float(np.nanmedian(excess)))} / {percent(float(np.nanmax(excess)))}"
