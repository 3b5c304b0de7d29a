"""Prices and reasons: the duals of the LP of a dispatch's saturation pattern."""

from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Floats
from grid.outage import Outage
from solvers.descent import start_pattern
from solvers.lp import Solution, SolverError
from solvers.pattern import PatternLp
from solvers.result import Outcome
from solvers.settings import SolverSettings
from solvers.solver import Solver

_PRICED = 1e-6


@dataclass(frozen=True)
class Binding:
    """A line limit that costs money. `shadow_price` is what one more MW would save, in $/h."""

    outage: Outage | None
    branch: int
    flow_mw: float
    limit_mw: float
    shadow_price: float


@dataclass(frozen=True, eq=False)
class Prices:
    """They hold for changes too small to alter which units saturate in each outage."""

    nodal: Floats  # (buses,) $/MWh
    binding: tuple[Binding, ...]  # dearest first
    reserves: tuple[tuple[Outage, float], ...]  # outages that take all the response, with its price
    dcopf_cost: float
    security_cost: float  # the dispatch's cost less the DC-OPF's


def price(solver: Solver, loads_mw: Floats, result: Outcome) -> Prices:
    """Explain a result that has a dispatch."""
    if result.dispatch_mw is None or result.cost is None:
        raise ValueError("a result without a dispatch has no prices")
    model, solution = _final_lp(solver, loads_mw, result.dispatch_mw)
    duals = solution.row_duals
    congestion = model.instance.limits.load_prices(model.cuts, duals[model.cut_rows])
    dcopf_cost = _dcopf_cost(solver, loads_mw)
    return Prices(
        nodal=duals[model.balance_row] + congestion,
        binding=_binding(model, solution),
        reserves=_reserves(model, solution),
        dcopf_cost=dcopf_cost,
        security_cost=result.cost - dcopf_cost,
    )


def _final_lp(solver: Solver, loads_mw: Floats, dispatch: Floats) -> tuple[PatternLp, Solution]:
    instance = solver.instance(loads_mw)
    signals = instance.screen(dispatch).signals
    model = start_pattern(instance, dispatch, use_caps=False)
    while True:
        model.hold()
        solution = model.solve()
        if solution is None:
            raise SolverError(
                "the dispatch's saturation pattern has no solution to take prices from"
            )
        cuts = model.new_cuts(instance.screen(model.dispatch(solution)), len(signals))
        if not (model.refine_costs(solution, exact=True) or len(cuts)):
            return model, solution
        model.watch(cuts, dispatch, signals)


def _binding(model: PatternLp, solution: Solution) -> tuple[Binding, ...]:
    problem, limits = model.problem, model.instance.limits
    prices, overloads = -solution.row_duals[model.cut_rows], solution.x[model.overloads]
    states, branches, signs = limits.decode(model.cuts)
    found = []
    for cut in np.argsort(-prices)[: np.count_nonzero(prices > _PRICED)].tolist():
        limit = float((problem.outage_limit_mw if states[cut] else problem.limit_mw)[branches[cut]])
        flow = float(signs[cut] * (limit + overloads[cut]))
        outage = limits.outage_of(int(states[cut]))
        found.append(Binding(outage, int(branches[cut]), flow, limit, float(prices[cut])))
    return tuple(found)


def _reserves(model: PatternLp, solution: Solution) -> tuple[tuple[Outage, float], ...]:
    outages = model.problem.gen_outages
    if not len(outages):
        return ()
    prices = -solution.row_duals[model.reserve_rows]
    # For a watched outage the same scarcity can show on n_s <= 1 instead.
    at_full = np.maximum(-np.array(solution.raw.col_dual)[model.signal], 0.0)
    following = (model.responds & ~model.saturated) @ model.limit
    prices[model.watched] += at_full / np.maximum(following, 1e-9)
    order = np.argsort(-prices)[: np.count_nonzero(prices > _PRICED)]
    return tuple((Outage("generator", int(outages[s])), float(prices[s])) for s in order)


def _dcopf_cost(solver: Solver, loads_mw: Floats) -> float:
    none = np.zeros(0, dtype=np.int64)
    plain = replace(solver.problem, gen_outages=none, branch_outages=none)
    result = Solver(plain, SolverSettings(gap=0)).solve(loads_mw).uninterrupted()
    if result.cost is None:
        raise SolverError("the DC-OPF has no solution, though the secure problem has one")
    return result.cost
