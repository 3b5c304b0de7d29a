"""Run every method on a shard of test instances. This runs in the workers, without torch."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.atomic import write_text
from grid.checker import Checker
from grid.problem import TOLERANCE_MW
from models.predictor import load_predictor
from solvers.lp import SolverError
from solvers.result import Outcome
from solvers.settings import Recovery, SolverSettings
from solvers.solver import Solver
from tasks.errors import StageError
from tasks.evaluation.settings import EvaluateSettings
from tasks.services.workers import solver_for

NEAREST_LABEL, NO_SEED, EXACT = "nearest_label", "unseeded", "exact"

TARGET = 0.05
"""A dispatch within this many percent of the best known cost has reached the target."""

Record = dict[str, Any]
Seeder = Callable[[Floats], Floats]


@dataclass(frozen=True)
class EvaluationShard:
    """Some of the instances in an evaluation's folder, by their position there."""

    folder: Path  # holds grid.npz, test.npz, train.npz and models/
    positions: range
    models: tuple[str, ...]
    settings: EvaluateSettings
    solver: SolverSettings

    @property
    def path(self) -> Path:
        return self.folder / "shards" / f"{self.positions.start:06}.json"

    def read(self) -> dict[str, list[Record]] | None:
        """Its records, or None if the file is missing or not whole."""
        try:
            records: dict[str, list[Record]] = json.loads(self.path.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None
        return records


def evaluate_shard(shard: EvaluationShard) -> None:
    """Predict, recover, solve and check, and write the records. Doing so twice is harmless."""
    grid_file = shard.folder / "grid.npz"
    if not grid_file.is_file():
        raise StageError(
            f"a worker cannot see {grid_file}; workers need the project folder at the same path"
        )
    solver, settings = solver_for(grid_file, shard.solver), shard.settings
    with np.load(shard.folder / "test.npz") as file:
        all_loads, label_costs = file["loads_mw"], file["cost"]
    seeders = {
        name: load_predictor(shard.folder / "models" / name).predict for name in shard.models
    }
    seeds: dict[str, Seeder] = {**seeders, NEAREST_LABEL: _nearest_label(shard.folder)}
    # The labels' effort budget is not for the methods that are here to be timed to their end.
    exact, recovery = (
        shard.solver.model_copy(update={"node_limit": None, "time_limit": limit})
        for limit in (settings.exact_time_limit, settings.recovery_time_limit)
    )

    def recover(position: int, seed: str, method: Recovery, goal: float = -np.inf) -> Record:
        loads, started = all_loads[position], time.perf_counter()
        guess = seeds[seed](loads) if seed in seeds else None
        call = partial(solver.recover, loads, guess, method, settings=recovery, good_enough=goal)
        record = _run(solver, loads, call, started)
        dispatch = record.pop("dispatch_mw")
        if guess is not None and dispatch is not None:
            record["distance"] = np.abs(guess - dispatch).sum() / max(abs(dispatch.sum()), 1.0)
        return {"position": position, "seed": seed, "method": method} | record

    def solve(position: int) -> Record:
        loads = all_loads[position]
        record = _run(
            solver, loads, lambda: solver.solve(loads, settings=exact), time.perf_counter()
        )
        del record["dispatch_mw"]
        return {"position": position, "seed": NO_SEED, "method": EXACT} | record

    recover(shard.positions[0], NEAREST_LABEL, "descent")  # or the first method pays for start-up
    runs, predictions = [], []
    for position in shard.positions:
        if _among_first(position, settings.exact_instances):
            runs.append(solve(position))
        runs += [
            recover(position, seed, "descent") for seed in _turned([*seeds, NO_SEED], position)
        ]
        if _among_first(position, settings.nearest_instances):
            runs += [recover(position, seed, "nearest") for seed in _turned([*seeds], position)]
        # A descent checks only its last dispatch, so it is run again and stopped at the goal.
        found = [run for run in runs if run["position"] == position and run["cost"] is not None]
        goal = goal_for(min([label_costs[position], *(run["cost"] for run in found)]))
        for run in found:
            if run["method"] == "descent" and run["cost"] <= goal:
                run["seconds_to_goal"] = recover(position, run["seed"], "descent", goal)["seconds"]
        for seed, seeder in seeds.items():
            guess = seeder(all_loads[position])
            breaches = violations(solver.checker, all_loads[position], guess)
            predictions.append(
                {"position": position, "seed": seed, "dispatch_mw": guess.tolist(), **breaches}
            )
    write_text(shard.path, json.dumps({"runs": runs, "predictions": predictions}))


def goal_for(best_cost: float) -> float:
    """The highest cost that is within the target."""
    return best_cost + TARGET / 100 * max(abs(best_cost), 1.0)


def violations(checker: Checker, loads_mw: Floats, dispatch_mw: Floats) -> dict[str, float]:
    """The paper's indicators: relative imbalance, the worst overload in any state, and its RLV."""
    problem = checker.problem
    demand = problem.demand_mw(loads_mw)
    worst = _worst_overload(checker.network.flows(loads_mw, dispatch_mw), problem.limit_mw)
    for _, flows in checker.outage_flows(loads_mw, dispatch_mw):
        worst = max(worst, _worst_overload(flows, problem.outage_limit_mw))
    return {
        "imbalance": abs(float(dispatch_mw.sum()) - demand) / max(abs(demand), 1.0),
        "overload_mw": worst[0],
        "relative_overload": worst[1],
    }


def _worst_overload(flows: Floats, limits: Floats) -> tuple[float, float]:
    excess = np.abs(np.atleast_2d(flows)).max(axis=0) - limits
    if not (excess > 0).any():
        return 0.0, 0.0
    return float(excess.max()), float(excess.max() / limits[excess.argmax()])


def _run(solver: Solver, loads_mw: Floats, call: Callable[[], Outcome], started: float) -> Record:
    """Time a solve, and judge its dispatch afresh: neither its cost nor its status is trusted."""
    seed_seconds = time.perf_counter() - started
    try:
        result = call()
        status: str = result.status
    except SolverError:
        result, status = Outcome("unknown", 0.0), "error"
    seconds = time.perf_counter() - started
    if result.interrupted:  # a solve that was cut short must not pass for a measurement
        raise KeyboardInterrupt
    record: Record = {
        "status": status,
        "secure": False,
        "cost": None,
        "lower_bound": result.lower_bound,
        "max_violation_mw": None,
        "distance": None,
        "seconds": seconds,
        "seed_seconds": seed_seconds,
        "lp_solves": result.lp_solves,
        "trace": [[seed_seconds + at.seconds, at.lower_bound, at.cost] for at in result.trace],
        "dispatch_mw": None,
    }
    if result.dispatch_mw is not None:
        verdict = solver.checker.check(loads_mw, result.dispatch_mw, listed=1)
        record |= {"secure": bool(verdict.secure), "max_violation_mw": verdict.max_violation_mw}
        penalty = solver.problem.overload_penalty
        if verdict.secure or (penalty is not None and verdict.other_violation_mw <= TOLERANCE_MW):
            cost = solver.problem.case.costs.total(result.dispatch_mw)
            record["cost"] = cost + (penalty or 0.0) * verdict.overload_mw
            record["dispatch_mw"] = result.dispatch_mw
    return record


def _nearest_label(folder: Path) -> Seeder:
    """The label of the training instance whose loads are nearest, in Euclidean distance."""
    with np.load(folder / "train.npz") as file:
        loads, labels = file["loads_mw"], file["dispatch_mw"]
    # The baseline deserves a fast search: only loads that vary, centred so that float32 will do.
    buses = np.flatnonzero(np.ptp(loads, axis=0) > 0)
    centre = loads[:, buses].mean(axis=0)
    points = np.ascontiguousarray(loads[:, buses] - centre, dtype=np.float32)
    half_norms = (points**2).sum(axis=1) / 2

    def nearest(loads_mw: Floats) -> Floats:
        query = (loads_mw[buses] - centre).astype(np.float32)
        label: Floats = labels[(half_norms - points @ query).argmin()]
        return label

    return nearest


def _turned(seeds: list[str], position: int) -> list[str]:
    """Seeds take turns to go first, since whoever follows finds the processor's caches warm."""
    first = position % len(seeds)
    return seeds[first:] + seeds[:first]


def _among_first(position: int, count: int | None) -> bool:
    return count is None or position < count
