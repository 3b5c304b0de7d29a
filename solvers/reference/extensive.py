"""The extensive MILP (17)-(19): every state in full, with its own angles and flows.

It uses no PTDF, LODF or response code, so it can judge them all.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from grid.arrays import Floats
from grid.network import branch_model
from grid.problem import Problem
from solvers.reference.formulation import (
    ReferenceBackend,
    ReferenceResult,
    generation_cost,
    generator_limits,
    minimise,
    primary_response,
)


def solve_extensive(
    problem: Problem,
    loads_mw: Floats,
    *,
    nearest_to: Floats | None = None,
    backend: ReferenceBackend = "scip",
    gap: float = 0.0,
    time_limit: float = np.inf,
) -> ReferenceResult:
    """The cheapest secure dispatch, or the one nearest to `nearest_to` in L1."""
    g = cp.Variable(problem.case.units)
    constraints = generator_limits(problem, g)
    states = [power_flow(problem, loads_mw, g, problem.limit_mw)]
    for unit in problem.gen_outages:
        g_s = cp.Variable(problem.case.units)
        constraints += primary_response(problem, g, g_s, unit)
        states.append(power_flow(problem, loads_mw, g_s, problem.outage_limit_mw))
    for branch in problem.branch_outages:
        states.append(power_flow(problem, loads_mw, g, problem.outage_limit_mw, without=branch))

    objective = generation_cost(problem, g) if nearest_to is None else cp.norm1(g - nearest_to)
    for state_constraints, penalty in states:
        constraints += state_constraints
        objective += penalty
    return minimise(objective, constraints, g, backend, gap, time_limit)


def power_flow(
    problem: Problem,
    loads_mw: Floats,
    output: cp.Expression,
    limit_mw: Floats,
    without: int | None = None,
) -> tuple[list[Any], cp.Expression | float]:
    """A f + B g = d, f = S θ and |f| <= limit in one state (1)-(3), and what its overloads cost."""
    case = problem.case
    susceptance, shift = branch_model(case, problem.dc_model)
    if without is not None:
        susceptance[without] = 0.0
    buses = sparse.eye_array(case.buses, format="csr")
    incidence = buses[case.from_bus] - buses[case.to_bus]
    angle, flow = cp.Variable(case.buses), cp.Variable(case.branches)
    constraints = [
        buses[case.gen_bus].T @ output - incidence.T @ flow == loads_mw + case.fixed_load_mw,
        flow == cp.multiply(susceptance, incidence @ angle - shift),
        angle[case.reference_bus] == 0,
    ]
    rated = np.flatnonzero(np.isfinite(limit_mw))
    if not len(rated):
        return constraints, 0.0
    excess = cp.abs(flow[rated]) - limit_mw[rated]
    if problem.overload_penalty is None:
        return [*constraints, excess <= 0], 0.0
    return constraints, problem.overload_penalty * cp.sum(cp.pos(excess))


@dataclass(frozen=True)
class InstanceSize:
    """The size of the extensive MILP as the paper writes it, before any presolve."""

    variables: int
    binaries: int
    constraints: int


def instance_size(problem: Problem) -> InstanceSize:
    """Count (17)-(19) without building it. Bounds on single variables are not constraints."""
    case, lost_units = problem.case, len(problem.gen_outages)
    states = 1 + lost_units + len(problem.branch_outages)
    binaries = lost_units * (case.units - 1)
    network = states * (case.buses + case.branches)  # angles and flows; balances and flow equations
    return InstanceSize(
        variables=network + case.units + lost_units * (case.units + 1) + binaries,
        binaries=binaries,
        constraints=network + 4 * binaries,
    )
