"""Why no secure dispatch exists, in an operator's words, and what would help."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Floats
from grid.checker import Violation
from grid.costs import Costs
from grid.problem import TOLERANCE_MW, Problem
from solvers.lp import INF
from solvers.master import Master
from solvers.settings import SolverSettings
from solvers.solver import Solver

_LISTED = 5
_SECONDS = 30
_GAMMAS = (0.02, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0)


@dataclass(frozen=True)
class Diagnosis:
    """Each remedy was really solved and checked. None means that none was found."""

    reasons: tuple[str, ...]  # the cause, then the outages or lines that show it
    feasible_scale: float | None  # of the loads that were diagnosed
    feasible_gamma: float | None
    soft_limits_help: bool

    @property
    def remedies(self) -> tuple[str, ...]:
        found = []
        if self.feasible_scale is not None:
            found.append(f"a secure dispatch exists at {self.feasible_scale:.0%} of these loads")
        if self.feasible_gamma is not None:
            found.append(f"a secure dispatch exists with gamma = {self.feasible_gamma:g}")
        if self.soft_limits_help:
            found.append("an overload penalty (soft line limits) gives the least bad dispatch")
        return tuple(found) or ("no load scale or gamma that was tried helps; list fewer outages",)

    @property
    def text(self) -> str:
        return "\n".join(
            [
                f"Why: {self.reasons[0]}",
                *(f"  - {reason}" for reason in self.reasons[1:]),
                "What would help:",
                *(f"  - {remedy}" for remedy in self.remedies),
            ]
        )


def diagnose(solver: Solver, loads_mw: Floats) -> Diagnosis:
    """Explain loads for which the solver has proven that nothing is secure.

    It takes at most about the solver's time limit, or half a minute where there is none.
    """
    problem, seconds = solver.problem, (solver.settings.time_limit or _SECONDS) / 3
    reasons = _capacity(problem, loads_mw) or _response(problem, loads_mw)
    lines_to_blame = not reasons
    return Diagnosis(
        reasons=tuple(reasons or _overloads(problem, loads_mw, seconds)),
        feasible_scale=_scale_that_works(solver, loads_mw, seconds),
        feasible_gamma=_gamma_that_works(problem, loads_mw, seconds),
        soft_limits_help=lines_to_blame,
    )


def feasible_edge(solver: Solver, base_loads_mw: Floats, start_scale: float) -> float | None:
    """The largest scale from `start_scale` up that is found secure, to 0.0005; None if none is."""
    if not _works(solver, base_loads_mw * start_scale):
        return None
    case = solver.problem.case
    capacity = float(case.pmax_mw.sum() - case.fixed_load_mw.sum())
    good, bad = start_scale, min(capacity / max(base_loads_mw.sum(), 1e-9), 10 * start_scale)
    while bad - good > 0.0005:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if _works(solver, base_loads_mw * middle) else (good, middle)
    return good


def _works(solver: Solver, loads_mw: Floats, seconds: float = _SECONDS) -> bool:
    result = solver.recover(loads_mw, None, settings=SolverSettings(time_limit=seconds))
    # Under soft limits an overload is a price, not a failure.
    return result.uninterrupted().dispatch_mw is not None


def _capacity(problem: Problem, loads_mw: Floats) -> list[str]:
    demand = problem.demand_mw(loads_mw)
    least, most = problem.case.pmin_mw.sum(), problem.case.pmax_mw.sum()
    if demand > most:
        return [f"the load is {demand:,.1f} MW, but the units can give only {most:,.1f} MW"]
    if demand < least:
        return [f"the load is {demand:,.1f} MW, but the units must give at least {least:,.1f} MW"]
    return []


def _without_costs(problem: Problem) -> Problem:
    free = np.zeros((problem.case.units, 1))
    return replace(problem, case=replace(problem.case, costs=Costs(free[:, 0], free, free)))


def _response(problem: Problem, loads_mw: Floats) -> list[str]:
    """Ignore the lines, and find the dispatch whose worst lack of response is least."""
    if not len(problem.gen_outages):
        return []
    master = Master(Solver(_without_costs(problem)).instance(loads_mw))
    rows = master.reserve_rows
    lack = master.lp.add_column(INF, rows, -np.ones(len(rows)))
    master.lp.highs.changeColCost(lack, 1.0)
    solution = master.solve()
    if solution is None or solution.value < 1e-6:
        return []
    dispatch = master.dispatch(solution)
    reserve = np.minimum(master.limit, master.pmax - dispatch)
    lost = problem.gen_outages
    short = dispatch[lost] - (reserve.sum() - reserve[lost])
    lacking = lost[np.argsort(-short, kind="stable")[: np.count_nonzero(short > 1e-6)]]
    return _shortlist(
        [
            f"after losing {problem.case.unit_name(unit)} at {dispatch[unit]:,.1f} MW, the others "
            f"can respond with {reserve.sum() - reserve[unit]:,.1f} MW: "
            f"{dispatch[unit] + reserve[unit] - reserve.sum():,.1f} MW too little"
            for unit in lacking.tolist()
        ],
        "too little response, whatever the lines can carry. In the dispatch that lacks least:",
        "outages",
    )


def _overloads(problem: Problem, loads_mw: Floats, seconds: float) -> list[str]:
    """Pay for overloads and nothing else. What is left overloaded is the cause."""
    soft = replace(_without_costs(problem), overload_penalty=1.0)
    solver = Solver(soft, SolverSettings(time_limit=seconds, node_limit=50))
    verdict = solver.solve(loads_mw).uninterrupted().verdict
    if verdict is None:
        return ["the line limits cannot all be met, and time ran out in finding which"]
    if verdict.secure:
        return [f"the line limits are missed by less than the {TOLERANCE_MW} MW tolerance"]
    worst: dict[int, Violation] = {}
    for violation in verdict.violations:
        worst.setdefault(violation.element, violation)
    return _shortlist(
        [violation.describe(problem.case) for violation in worst.values()],
        "the lines cannot carry it. In the dispatch with the least overload found:",
        "lines",
    )


def _shortlist(items: list[str], heading: str, noun: str) -> list[str]:
    more = [f"and {len(items) - _LISTED} more {noun}"] if len(items) > _LISTED else []
    return [heading, *items[:_LISTED], *more]


def _first(
    values: Iterable[float], works: Callable[[float, float], bool], deadline: float
) -> float | None:
    """The first value that works before the deadline. No one trial may take all the time."""
    for value in values:
        left = deadline - time.monotonic()
        if left > 0 and works(value, left / 2):
            return value
    return None


def _scale_that_works(solver: Solver, loads_mw: Floats, seconds: float) -> float | None:
    """The whole percentage nearest to 100 that works. Too little load can be the fault as well."""
    deadline = time.monotonic() + seconds

    def works(percent: float, left: float) -> bool:
        return _works(solver, loads_mw * percent / 100, left)

    steps = [100 + sign * step for step in range(5, 100, 5) for sign in (-1, 1)]
    coarse = _first(steps, works, deadline)
    if coarse is None:
        return None
    step = math.copysign(1, 100 - coarse)
    return (_first([coarse + step * k for k in (4, 3, 2, 1)], works, deadline) or coarse) / 100


def _gamma_that_works(problem: Problem, loads_mw: Floats, seconds: float) -> float | None:
    if not len(problem.gen_outages) or np.isinf(problem.case.pmax_mw).any():
        return None

    def works(gamma: float, left: float) -> bool:
        changed = replace(problem, gamma=np.full_like(problem.gamma, gamma))
        return _works(Solver(changed), loads_mw, left)

    larger = [gamma for gamma in _GAMMAS if gamma > problem.gamma.min()]
    return _first(larger, works, time.monotonic() + seconds)
