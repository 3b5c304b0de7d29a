"""Small training jobs with labels from the real solver."""

from functools import cache

import numpy as np

from grid.problem import define_problem
from models.job_folder import Job, Labelled
from models.settings import TrainSettings
from solvers.solver import Solver
from tests.grids import random_case


def label(problem, count, seed=0):
    """Noisy loads, and the dispatches that the solver finds for them."""
    rng, solver, case = np.random.default_rng(seed), Solver(problem), problem.case
    loads = case.load_mw * rng.uniform(0.9, 1.1, (count, case.buses))
    results = [solver.solve(row) for row in loads]
    found = [result.dispatch_mw is not None for result in results]
    dispatches = [result.dispatch_mw for result in results if result.dispatch_mw is not None]
    return Labelled(loads[found], np.array(dispatches))


def job_for(problem, count=40, **settings):
    labelled = _labelled(problem, count)
    parts = (slice(5, None), slice(5))
    train, validation = (Labelled(labelled.loads_mw[p], labelled.dispatch_mw[p]) for p in parts)
    defaults = {"steps": 30, "rounds": 3, "width": 16, "batch_size": 16, "accelerator": "cpu"}
    return Job(problem, train, validation, TrainSettings(**defaults | settings))


@cache
def congested(outages="all"):
    """A problem in which lines bind after generator outages and after branch outages."""
    return define_problem(random_case(12), gamma=0.6, outages=outages, rating="rateB")


_labelled = cache(label)
