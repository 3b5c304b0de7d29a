"""Time a list of solves, in this tree or in the release's: python -P timed.py JOB RESULT.

It imports only what both have, and the files hold only plain data, so both run the same loop.
"""

import pickle
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import solvers
from grid.cases import load_case
from grid.problem import define_problem
from solvers.settings import SolverSettings
from solvers.solver import Solver


def timed(job: dict[str, Any]) -> list[dict[str, Any]]:
    """Cold solves or, with a `method`, recoveries from the `seeds`."""
    if not Path(solvers.__file__).is_relative_to(job["tree"]):
        raise RuntimeError(f"{solvers.__file__} was imported in place of {job['tree']}")
    problem = define_problem(load_case(job["case"]), gamma=job["gamma"])
    solver = Solver(problem, SolverSettings(**job["settings"]))

    def run(index: int) -> dict[str, Any]:
        loads, started = job["loads"][index], time.perf_counter()
        if job["method"] is None:
            result = solver.solve(loads)
        else:
            result = solver.recover(loads, job["seeds"][index], job["method"])
        seconds = time.perf_counter() - started
        fields = ("status", "cost", "lower_bound", "dispatch_mw")
        return {"seconds": seconds, **{name: getattr(result, name) for name in fields}}

    run(0)  # start-up: factors, and compiled code
    return [run(index) for index in range(len(job["loads"]))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    source, target = map(Path, sys.argv[1:])
    target.write_bytes(pickle.dumps(timed(pickle.loads(source.read_bytes()))))
