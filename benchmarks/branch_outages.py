"""Branch outages beside PyPSA's `optimize_security_constrained`. Needs `scopf[benchmark]`."""

import logging
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.measure import Options, Rows, duration, isolated
from grid.cases import load_case
from grid.network import branch_model
from grid.problem import Problem, define_problem
from solvers.solver import Solver


@dataclass(frozen=True)
class Setting:
    """`rating` multiplies every line limit, nominal too: PyPSA has one limit for all states."""

    case: str
    scale: float
    rating: float

    def problem(self) -> Problem:
        case = load_case(self.case)
        case.ratings_mw[:] *= self.rating
        # PyPSA's optimiser has no phase shifters, and the powermodels DC model has none either.
        return define_problem(case, outages="branches", dc_model="powermodels")


_SETTINGS = (Setting("case118_ieee", 0.7, 1.0), Setting("case1888_rte", 0.6, 1.5))


def pypsa(options: Options) -> Rows:
    """The same LP in both tools, timed from the grid in memory to the dispatch, on one thread."""
    rows = []
    for setting in _SETTINGS:
        (cost, seconds), peak = isolated(_ours, setting)
        (their_cost, their_seconds), their_peak = isolated(_theirs, setting)
        rows.append(
            {
                "setting": f"{setting.case}, {setting.scale:.0%} load, ratings × {setting.rating}",
                "outages": str(len(setting.problem().branch_outages)),
                "cost, ours / PyPSA": f"{cost:,.2f} / {their_cost:,.2f}",
                "time, ours / PyPSA": f"{duration(seconds)} / {duration(their_seconds)}",
                "ratio": f"{their_seconds / seconds:.0f}×",
                "peak, ours / PyPSA": f"{peak:.0f} MB / {their_peak:.0f} MB",
            }
        )
    return rows


def _ours(setting: Setting) -> tuple[float, float]:
    problem = setting.problem()
    started = time.perf_counter()
    result = Solver(problem).solve(setting.scale * problem.case.load_mw)
    return result.cost or np.nan, time.perf_counter() - started


def _theirs(setting: Setting) -> tuple[float, float]:
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    problem = setting.problem()
    case = problem.case
    buses = np.array([f"bus{bus}" for bus in case.bus_ids])
    lines = np.array([f"branch{row}" for row in case.branch_rows])
    size = np.maximum(np.maximum(case.pmax_mw, -case.pmin_mw), 1.0)
    network: Any = pypsa.Network()
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=setting.scale * case.load_mw + case.fixed_load_mw)
    network.add(
        "Generator",
        [f"unit{row}" for row in case.gen_rows],
        bus=buses[case.gen_bus],
        p_nom=size,
        p_min_pu=case.pmin_mw / size,
        p_max_pu=case.pmax_mw / size,
        marginal_cost=case.costs.slope[:, 0],
    )
    network.add(
        "Line",
        lines,
        bus0=buses[case.from_bus],
        bus1=buses[case.to_bus],
        x=1 / branch_model(case, problem.dc_model)[0],
        s_nom=problem.limit_mw,
    )
    started = time.perf_counter()
    network.optimize.optimize_security_constrained(
        branch_outages=list(lines[problem.branch_outages]),
        solver_name="highs",
        solver_options={"threads": 1, "output_flag": False},
        io_api="direct",
    )
    seconds = time.perf_counter() - started
    return case.costs.total(network.generators_t.p.to_numpy()[0]), seconds
