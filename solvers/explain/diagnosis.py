"""Why no secure dispatch exists, in an operator's words, and what would help."""

import time
from dataclasses import dataclass, replace

import numpy as np

from grid.conditions import Conditions
from grid.contingency.states import outage_of
from grid.costs import Costs
from grid.physics.response import UP
from grid.problem import TOLERANCE_MW, Problem
from grid.support.arrays import Floats
from grid.verdict import Violation
from solvers.bound.master import Master
from solvers.explain.remedies import SECONDS, Trials, feasible_edge
from solvers.lp.live import INF
from solvers.settings import SolverSettings
from solvers.solver import Solver

__all__ = ["Diagnosis", "diagnose", "feasible_edge"]

_LISTED = 5
_WITH_SHIFTERS = (
    "a secure dispatch exists with the case's phase shifters optimised "
    "(--phase-shifters case, or grid.phase_shifters)"
)
_NEXT_TO_FREE = 1e-6  # $/MW: a price of 0 would make the limit hard


@dataclass(frozen=True)
class Diagnosis:
    """Each change of load, gamma or DC lines was solved and checked. None if none was found."""

    reasons: tuple[str, ...]  # the cause, then the outages or lines that show it
    feasible_scale: float | None  # of the loads that were diagnosed
    feasible_gamma: float | None
    soft_limits_help: bool  # the lines are the cause
    feasible_pair: tuple[float, float] | None = None  # scale and gamma, where neither does alone
    dc_lines_help: bool = False
    outages_to_blame: bool = False  # the plain DC-OPF has a solution
    gamma_file: str | None = None  # whose values override the one gamma
    pmin_to_blame: bool = False  # the load would be within the units' range if they could turn off
    advice: tuple[str, ...] = ()  # other remedies, in words
    has_price: bool = True  # under --soft; a store's final energy has none

    @property
    def remedies(self) -> tuple[str, ...]:
        exists, found = "a secure dispatch exists", list(self.advice)
        scale, gamma = "--scale, or dataset.start and end", "--gamma, or grid.gamma"
        if self.gamma_file:
            gamma = f"for every unit: raise the values in {self.gamma_file}, which override --gamma"
        if self.pmin_to_blame:
            found.append(
                "let units turn off: --commit relaxed (or grid.commit), or --commit optimise"
            )
        if self.dc_lines_help:
            found.append(
                f"{exists} with the DC lines optimised (--dc-lines optimise, or grid.dc_lines)"
            )
        if self.feasible_scale is not None:
            found.append(f"{exists} at {self.feasible_scale:.0%} of these loads ({scale})")
        if self.feasible_gamma is not None:
            found.append(f"{exists} with gamma = {self.feasible_gamma:g} ({gamma})")
        if self.feasible_pair is not None:
            found.append(
                f"{exists} at {self.feasible_pair[0]:.0%} of these loads ({scale}) together with "
                f"gamma = {self.feasible_pair[1]:g} ({gamma})"
            )
        if not found and self.outages_to_blame:
            found.append(
                "a dispatch exists with no outages, so list fewer (--outages or --outage-file, or "
                "grid.outages or grid.outage_file)"
            )
        breach = "overloads" if self.soft_limits_help else "shortfall"
        soft = f"--soft (or grid.soft) gives the least bad dispatch, and prices its {breach}"
        return (*found, soft) if self.has_price else tuple(found)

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


def diagnose(
    solver: Solver, loads_mw: Floats | Conditions, seconds: float | None = None
) -> Diagnosis:
    """Explain an instance for which the solver has proven that nothing is secure.

    It takes at most about `seconds`, or the solver's time limit, or half a minute.
    """
    conditions, seconds = Conditions.of(loads_mw), seconds or solver.settings.time_limit or SECONDS
    deadline, problem = time.monotonic() + seconds, solver.problem.under(conditions)
    loads, free = conditions.only_loads_and_bounds(), _without_costs(problem)
    out_of_range = _capacity(free, loads)
    reasons = out_of_range or _response(free, loads)
    lines_to_blame = not reasons
    reasons = reasons or _overloads(free, loads, seconds / 3)

    trials = Trials(solver, conditions, deadline)
    outages_to_blame = not out_of_range and trials.without_outages()
    dc_lines_help = trials.with_dc_lines()
    if problem.case.dc_lines and not problem.optimise_dc_lines and dc_lines_help:
        reasons += _dc_schedule(problem)
    advice = (_WITH_SHIFTERS,) * (lines_to_blame and trials.with_own_shifters())
    scale = trials.scale()
    gamma = trials.gamma() if outages_to_blame else None
    pair = trials.pair() if scale is None and gamma is None and not dc_lines_help else None
    helps = scale, gamma, lines_to_blame, pair, dc_lines_help, outages_to_blame
    pmin_to_blame = bool(out_of_range) and _in_range_if_relaxed(solver.problem, conditions)
    return Diagnosis(tuple(reasons), *helps, problem.gamma_file, pmin_to_blame, advice)


def _in_range_if_relaxed(problem: Problem, conditions: Conditions) -> bool:
    relaxed = replace(problem, case=problem.case.committing("relaxed"))
    return problem.case.commit == "given" and not _capacity(relaxed, conditions)


def _without_costs(problem: Problem) -> Problem:
    case, free = problem.case, np.zeros((problem.case.first_shed, 1))
    shed_price = case.shed_price and _NEXT_TO_FREE
    costs = Costs(free[:, 0], free, free).extended(np.full(case.units - len(free), _NEXT_TO_FREE))
    return replace(problem, case=replace(case, costs=costs, shed_price=shed_price))


def _capacity(problem: Problem, conditions: Conditions) -> list[str]:
    if problem.shortfall_penalty is not None:
        return []
    instance, reasons = Solver(problem.without_outages()).instance(conditions), []
    ends = instance.balance * np.array([instance.low, instance.high])[:, None]
    ranges = zip(
        instance.demand_mw, ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1), strict=True
    )
    for island, (demand, least, most) in enumerate(ranges):
        bus = problem.case.bus_name(problem.topology.references[island])
        where = f" in the island of {bus}" if len(instance.demand_mw) > 1 else ""
        load = f"the load{where} is {demand:,.1f} MW"
        units = "within their floors and ceilings the units" if conditions.bounded else "the units"
        if demand > most + 1e-7:
            reasons.append(f"{load}, but {units} can give only {most:,.1f} MW")
        elif demand < least - 1e-7:
            reasons.append(f"{load}, but {units} must give at least {least:,.1f} MW")
    return reasons


def _response(problem: Problem, conditions: Conditions) -> list[str]:
    """Ignore the lines, and find the dispatch whose worst lack of response is least."""
    if problem.response_price is not None or not problem.outages:
        return []
    instance = Solver(problem).instance(conditions)
    master = Master(instance)
    directions, events = np.nonzero(master.reserve.most_mw)
    master.reserve.add_rows(directions, events)
    master.reserve.add_headroom(master.reserve.v >= 0)
    lack = master.reserve.rows[directions, events], np.zeros_like(events), -np.ones(len(events))
    master.lp.add_entry_columns(1, lack, 0.0, INF, cost=1.0)
    solution = master.solve()
    if solution is None or solution.value < 1e-6:
        return []
    now = instance.screen(master.point(solution), outages=False).now
    lost, short, items = np.abs(now.lost_mw), np.abs(now.response.missing_mw), []
    for event in np.argsort(-short.round(4), kind="stable")[: (short > 1e-6).sum()].tolist():
        outage = outage_of(problem, int(now.states.event_state[event]))
        assert outage is not None
        upward = now.response.direction[event] == UP
        items.append(
            f"after losing {problem.labelled(outage).name(problem.case)} "
            f"{'at' if upward else 'with a load of'} "
            f"{lost[event]:,.1f} MW, the others can respond with "
            f"{lost[event] - short[event]:,.1f} MW: {short[event]:,.1f} MW too little"
        )
    heading = "too little response, whatever the lines can carry. In the dispatch that lacks least:"
    return _shortlist(items, heading, "outages")


def _overloads(problem: Problem, conditions: Conditions, seconds: float) -> list[str]:
    """Pay for overloads and nothing else. What is left overloaded is the cause."""
    soft = replace(
        problem,
        overload_penalty=1.0,
        shortfall_penalty=problem.shortfall_penalty and _NEXT_TO_FREE,
        response_penalty=problem.response_price and _NEXT_TO_FREE,
    )
    solver = Solver(soft, SolverSettings(time_limit=seconds, node_limit=50))
    result = solver.solve(conditions).uninterrupted()
    if result.status == "infeasible":
        return ["no one dispatch lets the units answer every outage, whatever the lines can carry"]
    if (verdict := result.verdict) is None:
        return [f"the line limits cannot all be met; {seconds:.3g} s did not suffice to find which"]
    worst: dict[tuple[str, int], Violation] = {}
    for violation in verdict.violations:
        if violation.kind not in ("balance", "response", "shed"):
            worst.setdefault((violation.kind, violation.element), violation)
    if not worst:
        return [f"the line limits are missed by less than the {TOLERANCE_MW} MW tolerance"]
    return _shortlist(
        [violation.describe(problem.case) for violation in worst.values()],
        "the lines cannot carry it. In the dispatch with the least overload found:",
        "lines",
    )


def _dc_schedule(problem: Problem) -> list[str]:
    case, lines = problem.case, problem.case.dc_lines
    assert lines is not None
    held = [
        f"{case.dc_line_name(line)} is held at its schedule of {lines.scheduled_mw[line]:,.1f} MW, "
        f"and could carry {lines.min_mw[line]:,.1f} to {lines.max_mw[line]:,.1f} MW"
        for line in range(len(lines))
    ]
    return _shortlist(held, "", "DC lines")[1:]


def _shortlist(items: list[str], heading: str, noun: str) -> list[str]:
    more = [f"and {len(items) - _LISTED} more {noun}"] if len(items) > _LISTED else []
    return [heading, *items[:_LISTED], *more]
