"""A convex objective in an LP: linear costs on their own columns, and tangents under curves."""

import numpy as np

from grid.arrays import Floats, Ints
from grid.costs import Costs
from solvers.lp import INF, LiveLp, Solution

_FIRST_TANGENTS = 5
_TANGENT_ERROR = 1e-6  # $/h; just above what HiGHS can tell from zero


class CostRows:
    """Adds the decisions as the LP's first columns. A curved cost gets a column of its own."""

    def __init__(self, lp: LiveLp, costs: Costs, low: Floats, high: Floats, far_mw: float) -> None:
        self._lp, self._costs = lp, costs
        curved = (costs.quadratic > 0) | (costs.slope.max(axis=1) > costs.slope.min(axis=1))
        curved &= high > low
        slope, intercept = costs.tangents(low)
        self.columns = lp.add_columns(len(curved), np.where(curved, 0.0, slope), low, high)
        lp.highs.changeObjectiveOffset(float(intercept[~curved].sum()))
        self._quadratic = np.flatnonzero(curved & (costs.quadratic > 0))
        self._cost = np.full(len(curved), -1)
        if not curved.any():
            return
        self._cost[curved] = lp.add_columns(int(curved.sum()), 1.0, -INF, INF)
        distinct = np.ones(costs.slope.shape, dtype=bool)
        distinct[:, 1:] = (np.diff(costs.slope) != 0) | (np.diff(costs.intercept) != 0)
        units, pieces = np.nonzero(distinct & (curved & (costs.quadratic == 0))[:, None])
        self._add_tangents(units, costs.slope[units, pieces], costs.intercept[units, pieces])
        if len(self._quadratic):
            ends = np.clip([low, high], -far_mw, far_mw)
            for point in np.linspace(ends[0], ends[1], _FIRST_TANGENTS):
                self.touch(point)

    def touch(self, point: Floats, units: Ints | None = None) -> None:
        """Add the tangents of the quadratic costs at a point."""
        units = self._quadratic if units is None else units
        if len(units):
            slope, intercept = self._costs.tangents(point)
            self._add_tangents(units, slope[units], intercept[units])

    def _add_tangents(self, units: Ints, slope: Floats, intercept: Floats) -> None:
        self._lp.add_rows([(self._cost[units], 1.0), (units, -slope)], intercept, INF)

    def refine(self, solution: Solution, point: Floats, accuracy: float) -> bool:
        """Add tangents unless the LP's cost is within this fraction of the true one."""
        units = self._quadratic
        if not len(units):
            return False
        error = self._costs.per_unit(point)[units] - solution.x[self._cost[units]]
        allowed = accuracy * abs(solution.value)
        short = error > max(_TANGENT_ERROR, allowed / len(units))
        if not short.any() or error.sum() <= allowed:
            return False
        self.touch(point, units[short])
        return True
