"""Results as plain data, in the file's own bus numbers and rows: what `--json` prints."""

import math
from typing import Any

from grid.case import Grid
from grid.checker import Violation
from grid.outage import Outage
from grid.problem import Problem
from solvers.result import Outcome

Record = dict[str, Any]


def result_record(problem: Problem, result: Outcome, id: object = None) -> Record:
    """One instance's result. What is not known is None."""
    case, verdict, dispatch = problem.case, result.verdict, result.dispatch_mw
    violations = verdict.violations if verdict else ()
    return {
        "id": plain_id(id),
        "status": result.status,
        "cost": _number(result.cost),
        "lower_bound": _number(result.lower_bound),
        "gap": _number(result.gap),
        "max_violation_mw": _number(verdict.max_violation_mw) if verdict else None,
        "seconds": result.seconds,
        "dispatch_mw": None if dispatch is None else (case.to_gen_table(dispatch) + 0.0).tolist(),
        "overload_cost": None if dispatch is None else _number(result.overload_cost),
        "violation_count": verdict.violation_count if verdict else None,
        "violations": [violation_record(case, violation) for violation in violations],
        "branches_left_out": case.branch_rows[problem.bridges_left_out].tolist(),
        "interrupted": result.interrupted,
    }


def violation_record(case: Grid, violation: Violation) -> Record:
    """A breached constraint, with the rows of the elements concerned."""
    on_unit = violation.kind in ("pmin", "pmax")
    return {
        "kind": violation.kind,
        "excess_mw": _number(violation.excess_mw),
        "outage": outage_record(case, violation.outage),
        "branch": int(case.branch_rows[violation.element]) if violation.kind == "line" else None,
        "generator": int(case.gen_rows[violation.element]) if on_unit else None,
        "text": violation.describe(case),
    }


def outage_record(case: Grid, outage: Outage | None) -> Record | None:
    """None stands for the nominal state."""
    return {"kind": outage.kind, "row": outage.row(case)} if outage else None


def plain_id(id: object) -> str | int | float | None:
    """An id as JSON can hold it: a timestamp becomes ISO 8601 text."""
    if id is None or isinstance(id, str | int) or (isinstance(id, float) and math.isfinite(id)):
        return id
    return str(id.isoformat() if hasattr(id, "isoformat") else id)


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
