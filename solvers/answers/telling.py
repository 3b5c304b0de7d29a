"""From an instance's outcome to its answer: what the checker found, and what to try next."""

from dataclasses import dataclass, replace

import numpy as np

from grid.conditions import Conditions
from grid.held import Held
from grid.problem import Problem
from grid.support.arrays import Ints
from grid.verdict import Verdict
from solvers.answers.answer import WORST_FEW, Answer, Breached, Findings, Rung, outage_code
from solvers.answers.coverage import Coverage
from solvers.answers.questions import Request
from solvers.answers.redispatch import Redispatch
from solvers.result import Outcome


@dataclass(frozen=True, eq=False)
class Asked:
    """One instance, with what its batch has made of the dispatch that came with it."""

    conditions: Conditions
    coverage: Coverage
    given: Outcome
    watched: Ints


def told(
    problem: Problem, request: Request, asked: Asked, outcome: Outcome, rung: Rung | None = None
) -> Answer:
    verdict, coverage, case = outcome.verdict, asked.coverage, problem.case
    found = _findings(problem, request, verdict, coverage, outcome.held) if verdict else None
    if found and not case.has_costs and asked.conditions.uncosted(case).any():
        outcome, found = replace(outcome, cost=None), replace(found, generation_cost=None)
    start = asked.given.dispatch_mw if found and request.method == "nearest" else None
    return Answer(
        outcome=replace(outcome, verdict=None, trace=()),
        load_mw=float(asked.conditions.loads_mw.sum()),
        left_out=coverage.left_out,
        findings=found,
        advice=_advice(request, problem, asked.given, outcome),
        failure=outcome.failure,
        rung=rung,
        redispatch=None if start is None else Redispatch.of(case, start, outcome),
    )


def _findings(
    problem: Problem, request: Request, verdict: Verdict, coverage: Coverage, held: Held
) -> Findings:
    lost = verdict.lost_load_mw
    angle_branches, angles = coverage.angles.breaches(verdict.flows_mw, held.shift_deg)
    return Findings(
        max_violation_mw=verdict.max_violation_mw,
        violation_count=verdict.violation_count,
        breaches=Breached.of(verdict, None if request.every_breach else WORST_FEW),
        generation_cost=verdict.generation_cost,
        overload_mw=verdict.overload_mw,
        unserved_mw=verdict.unserved_mw,
        surplus_mw=verdict.surplus_mw,
        missing_response_mw=verdict.missing_response_mw,
        shed_mw=verdict.shed_mw,
        lost_load_outages=np.array([outage_code(problem, o) for o in lost], np.int64),
        lost_load_mw=np.array(list(lost.values())),
        interface_flows_mw=verdict.interface_flows_mw,
        angle_branches=angle_branches,
        angles_deg=angles,
        flows_mw=verdict.flows_mw if request.flows else None,
    )


def _advice(request: Request, problem: Problem, given: Outcome, outcome: Outcome) -> str | None:
    if outcome.status != "unknown":
        return None
    if outcome.interrupted:
        return "the run was interrupted before this instance had a dispatch; run it again"
    if request.method in ("check", "predict", "nearest") and given.dispatch_mw is None:
        return "the table has no dispatch for this instance"
    tries = []
    if problem.overload_penalty is None or problem.shortfall_penalty is None:
        tries.append("--soft, which prices breaches and so has a dispatch early")
    if len(problem.outages):
        tries.append("fewer outages (--outages, --outage-file) or lines (--monitor)")
    if outcome.failure:
        return f"{outcome.failure}; try {', or '.join(tries or ['another --gap'])}"
    if request.settings.time_limit is None:
        cause = "the search ended with neither a dispatch nor a proof that there is none"
        return f"{cause}; try {', or '.join(tries or ['another --gap'])}"
    return f"time ran out; try {', or '.join(['a longer --time-limit', *tries])}"
