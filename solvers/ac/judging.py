"""One dispatch before both checks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from grid.ac.checker import AcChecker, AcVerdict
from grid.ac.findings import RESPONSE
from grid.checker import Checker
from grid.conditions import Conditions
from grid.problem import TOLERANCE_MW
from grid.verdict import Verdict
from solvers.ac.result import AcResult
from solvers.result import Outcome

HARD_PRICE = 10_000.0
"""$/MW. Where no dispatch passes, a breach that has no price of its own is weighed at this."""


@dataclass(frozen=True, eq=False)
class Judged:
    """`outcome` has the status of both checks, the cost that the DC one finds, and no bound."""

    outcome: Outcome
    dc: Verdict
    ac: AcVerdict
    result: AcResult

    @property
    def done(self) -> bool:
        """Whether it is secure, with its losses dispatched."""
        return self.outcome.secure and self.ac.losses is not None and not self.ac.losses.unmet_mw

    @property
    def rank(self) -> tuple[bool, bool, int, float]:
        """Lower is better. The last is the cost, with a price on all that is wrong."""
        found, problem, losses = self.ac.findings, self.dc.base, self.ac.losses
        breaches = found.breaches[: found.breach_count]
        prices = problem.response_price or HARD_PRICE, problem.overload_penalty or HARD_PRICE
        wrong = breaches.excess @ np.where(breaches.kind == RESPONSE, *prices)
        wrong += HARD_PRICE * self.dc.breaches.excess_mw[self.dc.breaches.cost == 0].sum()
        wrong += (problem.shortfall_penalty or HARD_PRICE) * (losses.unmet_mw if losses else 0.0)
        unsolved = len(found.unsolved)
        return not self.outcome.secure, losses is None, unsolved, self.dc.cost + float(wrong)


def judged(
    checkers: tuple[Checker, AcChecker],
    conditions: Conditions,
    outcome: Outcome,
    meanwhile: Callable[[], object] = tuple,
) -> Judged:
    """The DC check takes as load what the dispatch gives for the losses, where AC has them."""
    dispatch, (in_dc, in_ac) = outcome.dispatch_mw, checkers
    assert dispatch is not None
    ac = in_ac.check(conditions, dispatch, outcome.held, meanwhile)
    lost = ac.losses.dispatched_mw if ac.losses else np.zeros_like(conditions.loads_mw)
    result = AcResult(ac.findings, lost, bool((ac.findings.breaches.kind == RESPONSE).any()))
    dc = in_dc.check(result.as_checked(conditions), dispatch, 0, outcome.held, meanwhile)
    if max(dc.unserved_mw, dc.shed_mw, dc.missing_response_mw) > TOLERANCE_MW:
        result = replace(result, short=True)
    outcome = replace(
        outcome,
        status="secure" if dc.secure and ac.findings.secure else "insecure",
        cost=dc.cost,
        lower_bound=None,
        distance_bound_mw=None,
        verdict=dc,
        overload_cost=dc.overload_cost,
        shortfall_cost=dc.shortfall_cost,
    )
    return Judged(outcome, dc, ac, result)
