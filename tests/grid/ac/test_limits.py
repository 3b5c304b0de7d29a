"""Each instance is held to its own limits, whatever was checked before it."""

from dataclasses import replace

import numpy as np
import pytest

from grid.ac.checker import AcChecker
from grid.ac.findings import AC_KINDS
from grid.check import oracle
from grid.conditions import Conditions
from tests.general import general_instance
from tests.grid.ac.test_power_flow import lossless, spread


@pytest.mark.parametrize(
    "features",
    [("conditions", "switching", "groups"), ("conditions", "monitored", "interfaces")],
    ids=" ".join,
)
def test_without_losses_the_breaches_are_those_of_the_dc_oracle(features):
    seen = set()
    for seed in (1, 2, 3, 7):  # where no island is short, and the DC model has the shifts
        problem, conditions = general_instance(seed, features)
        problem = replace(problem, case=lossless(problem.case), response_penalty=1.0)
        problem = replace(problem, outage_limit_mw=1.1 * problem.outage_limit_mw)
        checker, usual = AcChecker(problem), Conditions(problem.case.load_mw)
        for own in (usual, conditions, usual):
            dispatch = spread(problem, own)
            verdict = checker.check(own, dispatch)
            found = verdict.findings.breaches
            in_ac = {
                (AC_KINDS[kind], code, element): excess
                for kind, code, element, excess in zip(
                    found.kind, found.outage, found.element, found.excess, strict=True
                )
            }
            in_dc = {
                (kind, outage.code(problem.case) if outage else -1, element): excess
                for (kind, outage, element), excess in oracle.excesses(
                    problem, own, dispatch
                ).items()
            }
            for (kind, code, element), excess in in_dc.items():
                # Where response is missing in DC, the signal passes 1 in AC, and flows differ.
                alike = (
                    kind in ("line", "interface") and in_dc.get(("response", code, -1), 0) < 0.01
                )
                if (alike or kind == "response") and np.isfinite(excess) and abs(excess) > 2:
                    breach = in_ac.get((kind, code, element), 0.0)
                    assert breach == pytest.approx(max(excess, 0), abs=1), (seed, kind, code)
                    seen |= {kind} if breach else set()
                elif alike and excess == -np.inf:
                    assert (kind, code, element) not in in_ac
    assert seen >= {"line", "response"} | ({"interface"} if "interfaces" in features else set())
