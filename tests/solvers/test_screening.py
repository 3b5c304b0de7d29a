import numpy as np
import pytest

from grid.checker import Checker
from grid.problem import define_problem
from grid.response import output_changes
from solvers.solver import Solver
from tests.grids import random_case


def test_skipping_lines_by_their_bound_misses_nothing_and_each_row_is_its_flow():
    skipped = broken = 0
    for seed in range(80):
        case = random_case(seed, buses=12, units=8, tightness=1.3)
        problem = define_problem(case, gamma=0.5, outages="all", rating="rateC")
        room = np.random.default_rng(seed).uniform(0.5, 1, case.units) * (
            case.pmax_mw - case.pmin_mw
        )
        missing = problem.demand_mw(case.load_mw) - case.pmin_mw.sum()
        dispatch = case.pmin_mw + room * missing / room.sum()
        verdict = Checker(problem).check(case.load_mw, dispatch)
        if verdict.other_violation_mw > 0:
            continue
        solver = Solver(problem)
        instance = solver.instance(case.load_mw)
        screening = instance.screen(dispatch)
        assert screening.overload_mw == pytest.approx(verdict.overload_mw, abs=1e-5)

        state = dispatch, case.pmax_mw, problem.response_limit_mw, problem.gen_outages
        changes = np.vstack([output_changes(*state, screening.signals), np.zeros(case.units)])
        rows = instance.rows(screening.cuts)
        loading = (rows.weights * (dispatch + changes[rows.outage])).sum(axis=1)
        assert loading - rows.room == pytest.approx(screening.excess_mw, abs=1e-6)

        swings = changes @ problem.network().unit_ptdf().T
        assert (swings <= solver._screen.rise_mw + 1e-6).all()
        assert (-swings <= solver._screen.fall_mw + 1e-6).all()
        skipped += (np.abs(verdict.flows_mw) + solver._screen.rise_mw < problem.limit_mw).sum()
        broken += len(screening.cuts)
    assert min(skipped, broken) > 100
