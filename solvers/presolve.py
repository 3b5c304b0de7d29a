"""Units whose response is linear in every secure dispatch, and so needs no binary."""

import numpy as np

from grid.arrays import Bools, Ints
from solvers.instance import Instance

_SAFETY_MW = 1e-3


def never_saturating(instance: Instance, cuts: Ints) -> Bools:
    """Units that would break one of these limits at Pmax, after any generator outage.

    Put every other unit, lost or not, where it loads the line least. If the line is still
    overloaded with unit i at Pmax, i never gets there. The usual case is a radial feeder.
    This is a proof only for hard limits.
    """
    problem = instance.problem
    case = problem.case
    if not len(problem.gen_outages):
        return np.zeros(case.units, dtype=bool)
    lines = np.unique(cuts % (2 * case.branches))
    rows = instance.rows(2 * case.branches + lines)  # the row is the same for each such outage
    lowest = case.pmin_mw.copy()
    lowest[problem.gen_outages] = 0.0
    if not (np.isfinite(lowest).all() and np.isfinite(case.pmax_mw).all()):
        return np.zeros(case.units, dtype=bool)
    least = np.minimum(rows.weights * lowest, rows.weights * case.pmax_mw)
    at_pmax = least.sum(axis=1, keepdims=True) - least + rows.weights * case.pmax_mw
    capped: Bools = (at_pmax > rows.room[:, None] + _SAFETY_MW).any(axis=0)
    return capped
