"""One instance's result together with its reasons: angle breaches, prices and a diagnosis."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.errors import notify
from grid.wording import counted
from scopf.handles import Case
from solvers.diagnosis import Diagnosis, diagnose
from solvers.prices import Prices, price
from solvers.records import Record, outage_record, result_record
from solvers.result import Outcome
from solvers.settings import SolverSettings


@dataclass(frozen=True, eq=False)
class Answer:
    """Everything that the outputs say about one instance."""

    case: Case
    loads_mw: Floats
    result: Outcome
    id: Any = None
    prices: Prices | None = None
    diagnosis: Diagnosis | None = None

    def record(self) -> Record:
        """The `--json` object."""
        return result_record(self.case._problem, self.result, self.id) | {
            "angle_breaches": self.angle_breaches(),
            "diagnosis": self._diagnosis_record(),
            "prices": self._prices_record(),
        }

    def angle_breaches(self) -> list[Record]:
        """The branches beyond their angle limits in the nominal state, worst first."""
        if self.result.verdict is None:
            return []
        grid = self.case._problem.case
        angles = self.case._checker.network.angle_differences_deg(self.result.verdict.flows_mw)
        limits = np.clip(angles, *grid.angle_limits_deg.T)
        excess = np.abs(angles - limits)
        breached = np.flatnonzero(excess > 1e-4)
        return [
            {
                "branch": int(grid.branch_rows[branch]),
                "angle_deg": float(angles[branch]),
                "limit_deg": float(limits[branch]),
            }
            for branch in breached[np.argsort(-excess[breached])]
        ]

    def _diagnosis_record(self) -> Record | None:
        if self.diagnosis is None:
            return None
        return {
            "text": self.diagnosis.text,
            "reasons": list(self.diagnosis.reasons),
            "remedies": list(self.diagnosis.remedies),
            "feasible_scale": self.diagnosis.feasible_scale,
            "feasible_gamma": self.diagnosis.feasible_gamma,
        }

    def _prices_record(self) -> Record | None:
        if self.prices is None:
            return None
        grid, prices = self.case._problem.case, self.prices
        return {
            "nodal": dict(zip(grid.bus_ids.tolist(), prices.nodal.tolist(), strict=True)),
            "binding": [
                {
                    "outage": outage_record(grid, pair.outage),
                    "branch": int(grid.branch_rows[pair.branch]),
                    "flow_mw": float(pair.flow_mw),
                    "limit_mw": float(pair.limit_mw),
                    "shadow_price": float(pair.shadow_price),
                }
                for pair in prices.binding
            ],
            "reserves": [
                {"outage": outage_record(grid, outage), "shadow_price": float(shadow_price)}
                for outage, shadow_price in prices.reserves
            ],
            "dcopf_cost": prices.dcopf_cost,
            "security_cost": prices.security_cost,
        }


def with_reasons(
    answer: Answer, settings: SolverSettings, *, prices: bool, explain: bool
) -> Answer:
    """Add the prices of a dispatch, or the diagnosis of an infeasible instance."""
    solver, result = answer.case._solver, answer.result
    if prices and result.dispatch_mw is not None:
        return replace(answer, prices=price(solver, answer.loads_mw, result))
    if explain and result.status == "infeasible":
        limited = copy(solver)  # the same factors, with this call's time limit
        limited.settings = settings
        return replace(answer, diagnosis=diagnose(limited, answer.loads_mw))
    return answer


def notice_angles(answers: list[Answer]) -> None:
    """Warn, once for all instances, about angle limits that their dispatches break."""
    breaking = [found for answer in answers if (found := answer.angle_breaches())]
    if not breaking:
        return
    worst = max(
        (found[0] for found in breaking), key=lambda b: abs(b["angle_deg"] - b["limit_deg"])
    )
    branches = counted(
        len({b["branch"] for found in breaking for b in found}), "branch", "branches"
    )
    where = f" in {len(breaking):,} of {len(answers):,} instances" if len(answers) > 1 else ""
    notify(
        f"angle limits are not enforced, and the dispatch breaks those of {branches}{where}; "
        f"the worst is branch {worst['branch']}, at {worst['angle_deg']:.2f} degrees against "
        f"{worst['limit_deg']:g}"
    )
