"""What `--ac` can be asked, and what it finds as words and as plain data."""

from collections.abc import Iterator
from typing import Any

from grid.ac.condensers import condensers_left_out
from grid.ac.data import usable_ac
from grid.ac.findings import AC_KINDS, AcBreaches
from grid.errors import InputError, notify
from grid.outage import Outage
from grid.problem import Problem
from grid.support.wording import listing
from solvers.answers.answer import Answer
from solvers.answers.naming import Naming
from solvers.answers.questions import Request

AC_FIGURES = (
    *("losses_mw", "signal", "worst_loading", "highest_signal"),
    *("lowest_voltage_pu", "highest_voltage_pu"),
)


def require_ac(request: Request, problem: Problem) -> None:
    """Refuse before any work what cannot be done in AC, and name what the check leaves out."""
    if not request.ac:
        return
    if request.method == "prove":
        raise InputError("no bound is claimed for the AC problem, so --ac takes no gap to prove")
    case = problem.case
    if (left_out := usable_ac(case).left_out) is not None and len(left_out):
        notify(f"{case.name}: the AC power flow leaves out {listing(left_out.tolist(), 4)}")
    if names := [case.unit_name(unit) for unit in condensers_left_out(problem).tolist()]:
        notify(
            f"{case.name}: the loss of a unit that gives Mvar but no MW is tried only if "
            f"--outage-file names it: {listing(names, 4)}"
        )


def ac_figures(answer: Answer) -> dict[str, float | None]:
    """The single numbers that records and tables share."""
    ac, cost = answer.ac, answer.outcome.cost
    found, dc_cost = (ac.findings, ac.dc_cost) if ac else (None, None)
    return {name: getattr(found, name, None) for name in AC_FIGURES} | {
        "violation_count": found.breach_count if found else None,
        "voltage_count": found.voltage_count if found else None,
        "unsolved_count": len(found.unsolved) if found else None,
        "dc_cost": dc_cost,
        "cost_over_dc": None if cost is None or dc_cost is None else cost - dc_cost,
        "turns": ac.turns if ac else None,
    }


def ac_violations(naming: Naming, breaches: AcBreaches) -> Iterator[dict[str, Any]]:
    """Each breach with the rows of its elements. `outage` is still an `Outage`."""
    columns = (column.tolist() for column in vars(breaches).values())
    for number, code, element, value, limit, excess in zip(*columns, strict=True):
        kind, outage, case = AC_KINDS[number], naming.outage(code), naming.case
        if kind == "line":
            share = f", {value / limit:.1%} of its rating" if limit > 0 else ", and is rated at 0"
            words = f"{case.branch_name(element)} carries {value:,.2f} MVA{share}"
        elif kind == "interface":
            words = f"{naming.limit(kind, element)} is {excess:,.2f} MW beyond its limit"
        elif kind == "response":
            words = f"the units respond {excess:,.2f} MW too little"
        else:
            side = "below" if value < limit else "above"
            words = f"{case.bus_name(element)} is at {value:.3f} pu, {side} {limit:g}"
        yield {
            "kind": kind,
            "outage": outage,
            **naming.element(kind, element),
            "bus": int(case.bus_ids[element]) if kind == "voltage" else None,
            "value": value,
            "limit": limit,
            "loading": value / limit if kind == "line" and limit > 0 else None,
            "excess_mw": None if kind == "voltage" else excess,
            "text": f"in AC, {_when(naming, outage)}, {words}",
        }


def unsolved_words(naming: Naming, code: int) -> str:
    return f"in AC, {_when(naming, naming.outage(code))}, the power flow finds no solution"


def ac_breach_words(naming: Naming, answer: Answer, most: int) -> list[str]:
    """The first few of what makes an answer insecure in AC: unsolved states, then breaches."""
    if answer.ac is None:
        return []
    found = answer.ac.findings
    worst = ac_violations(naming, found.breaches[: min(most, found.breach_count)])
    unsolved = [unsolved_words(naming, code) for code in found.unsolved[:most].tolist()]
    return [*unsolved, *(one["text"] for one in worst)][:most]


def _when(naming: Naming, outage: Outage | None) -> str:
    return f"after losing {naming.state(outage)}" if outage else "with no outage"
