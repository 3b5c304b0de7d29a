"""PGLib cases whose optimal costs were computed apart from this code."""

import pytest

from grid.cases import load_case
from grid.problem import define_problem
from solvers.settings import SolverSettings
from solvers.solver import Solver

# case, gamma, load scale, outages, DC model, and the range that holds the optimum in $/h
KNOWN = [
    ("case118_ieee", 0.05, 1, "none", "powermodels", 93100.73, 93100.73),
    ("case300_ieee", 0.05, 1, "none", "powermodels", 517851.08, 517851.08),
    ("case1354_pegase", 0.05, 1, "none", "powermodels", 1218182.04, 1218182.04),
    ("case1888_rte", 0.05, 1, "none", "powermodels", 1352871.75, 1352871.75),
    ("case118_ieee", 0.05, 1, "none", "matpower", 93132.68, 93132.68),
    ("case300_ieee", 0.05, 1, "none", "matpower", 517585.53, 517585.53),
    ("case24_ieee_rts", 0.05, 1, "none", "matpower", 61001.24, 61001.24),
    ("case500_goc", 0.05, 1, "none", "matpower", 440428.23, 440428.23),
    ("case5_pjm", 1, 0.8, "generators", "matpower", 11311.25, 11311.25),
    ("case5_pjm", 0.5, 0.7, "generators", "matpower", 10105.00, 10105.00),
    ("case39_epri", 0.2, 0.7, "generators", "matpower", 85614.89, 85614.89),
    ("case118_ieee", 0.1, 0.82, "generators", "matpower", 75625.83, 75625.83),
    ("case118_ieee", 0.1, 0.86, "generators", "matpower", 80182.97, 80182.97),
    ("case118_ieee", 0.1, 0.9, "generators", "matpower", 89165.03, 89165.03),
    ("case118_ieee", 0.1, 0.92, "generators", "matpower", 94996.49, 94996.49),
    ("case118_ieee", 0.1, 0.94, "generators", "matpower", None, None),
    ("case118_ieee", 0.05, 0.82, "generators", "matpower", 87310.25, 87310.25),
    ("case118_ieee", 0.05, 0.9, "generators", "matpower", None, None),
    ("case1888_rte", 0.05, 0.82, "generators", "matpower", 1058362.5, 1058362.5),
    ("case1888_rte", 0.05, 1, "generators", "matpower", 1360483.8, 1360829.5),
    ("case1354_pegase", 0.05, 0.82, "generators", "matpower", 939407.7, 940667.0),
    ("case1354_pegase", 0.05, 1, "generators", "matpower", 1267796.4, 1268634.7),
    ("case5_pjm", 0.05, 1, "branches", "matpower", 22869.60, 22869.60),
    ("case118_ieee", 0.05, 0.7, "branches", "matpower", 66144.88, 66144.88),
    ("case118_ieee", 0.05, 0.82, "branches", "matpower", None, None),
    ("case39_epri", 0.2, 0.7, "all", "matpower", 87407.14, 87407.14),
    ("case118_ieee", 0.1, 0.7, "all", "matpower", 66280.11, 66280.11),
]
ROUNDING = 0.06  # $/h: the figures have one or two decimals


@pytest.mark.parametrize(("name", "gamma", "scale", "outages", "dc_model", "low", "high"), KNOWN)
def test_cost_and_bound(name, gamma, scale, outages, dc_model, low, high):
    case = load_case(name)
    solver = Solver(define_problem(case, gamma=gamma, outages=outages, dc_model=dc_model))
    for gap in (0.0025, 0.0) if low == high else (0.0025,):
        result = solver.solve(scale * case.load_mw, settings=SolverSettings(gap=gap))
        if low is None:
            assert result.status == "infeasible"
            continue
        assert result.status == "optimal"
        assert low - ROUNDING <= result.cost <= high / (1 - gap) + ROUNDING
        assert result.lower_bound <= high + ROUNDING
