"""The compact master problem of the CCGA, as a live LP and a list of either-or conditions.

After losing s, unit i responds by δ = min(n_s r_i, u_i), where u_i = min(r_i, Pmax_i - g_i) is its
response at n = 1. The columns are the two shortfalls, v = r - u and w = n r - δ. Each min() is a
`Pair`: the shortfall is 0, or its row is tight. The LP holds the convex hull of each min(), so it
bounds the true cost from below, and it is exact once every pair is settled.
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Floats, Ints
from solvers.dispatch_lp import DispatchLp, Terms
from solvers.instance import Instance
from solvers.limits import LimitRows
from solvers.lp import INF, Solution
from solvers.presolve import never_saturating

_SLIP_MW = 1e-6
_LEAST_PRICE = 1e-3


@dataclass(frozen=True)
class Pair:
    """Either `column` is 0, or `row` is at its upper bound `rhs`.

    `column_max` and `slack_max` bound the column and the row's slack: they are the two big-Ms.
    """

    column: int
    row: int
    rhs: float
    column_max: float
    slack_max: float


class Master(DispatchLp):
    """The relaxation. Its arrays have a row for each watched outage, the set 𝕊 of Algorithm 1."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, instance.problem.overload_penalty)
        units = len(self.g)
        self._place = np.full(len(self.problem.gen_outages), -1)
        self.signal = np.zeros(0, dtype=np.int64)
        self.w = np.zeros((0, units), dtype=np.int64)  # -1 where there is no column
        self._saturation_rows = np.zeros((0, units), dtype=np.int64)
        self._hull_rows = np.zeros((0, units), dtype=np.int64)
        self.linear: Bools = np.zeros(units, dtype=bool)  # proven never to saturate

    def watch(self, cuts: Ints) -> None:
        """Add cuts, with the response of any outage that they name for the first time."""
        if not len(cuts):
            return
        outages = self.instance.rows(cuts).outage
        outages = np.unique(outages[outages >= 0])
        if len(outages):
            linear = never_saturating(self.instance, cuts) & ~self.linear
            self.linear |= linear
            for column in self.w[:, linear][self.w[:, linear] >= 0].tolist():
                self.lp.bound_column(column, 0.0, 0.0)
        for outage in outages[self._place[outages] < 0].tolist():
            self._add_outage(outage)
        self.add_cuts(cuts)

    def _add_chords(self) -> None:
        """u is concave in g, so it lies above its chord from Pmin to Pmax."""
        units = self.responders[np.isfinite(self.pmin[self.responders])]
        span, limit = (self.pmax - self.pmin)[units], self.limit[units]
        slope = np.minimum(limit / span, 1.0)
        terms: Terms = [(self.v[units], 1.0), (self.g[units], -slope)]
        self.lp.add_rows(terms, -INF, limit - slope * self.pmax[units])

    def _add_outage(self, outage: int) -> None:
        """n_s, and each δ between max(0, n r + u - r) and min(n r, u), with Σ δ = g_s."""
        lp, lost = self.lp, self.problem.gen_outages[outage]
        if not len(self.signal):
            self._add_chords()
        others = self.responders[self.responders != lost]
        units = others[~self.linear[others]]
        limit, v = self.limit[units], self.v[units]
        signal = lp.add_columns(1, 0.0, 0.0, 1.0)
        w = lp.add_columns(len(units), 0.0, 0.0, limit)
        total = self.limit[others].sum()
        lp.add_rows([(signal, total), (w[None], -1.0), (self.g[lost], -1.0)], 0.0, 0.0)
        spread = np.full((3, len(self.g)), -1)
        spread[0, units] = w
        spread[1, units] = lp.add_rows([(w, -1.0), (signal, limit), (v, 1.0)], -INF, limit)
        spread[2, units] = lp.add_rows([(w, 1.0), (v, -1.0)], -INF, 0.0)
        lp.add_rows([(w, 1.0), (signal, -limit)], -INF, 0.0)

        self._place[outage] = len(self.signal)
        self.signal = np.append(self.signal, signal)
        self.w = np.vstack([self.w, spread[0]])
        self._saturation_rows = np.vstack([self._saturation_rows, spread[1]])
        self._hull_rows = np.vstack([self._hull_rows, spread[2]])

    def _outage_rows(self, rows: LimitRows) -> tuple[Terms, Floats]:
        watched = self._place[rows.outage]
        w = self.w[watched]
        terms: Terms = [
            (self.g, rows.weights),
            (self.signal[watched], rows.weights @ self.limit),
            (w, -rows.weights * (w >= 0)),
        ]
        return terms, rows.room

    def slips(self, solution: Solution) -> Floats:
        """By how many MW each unit responds less than the rule says: (watched, units)."""
        x = solution.x
        asked = x[self.signal, None] * self.limit
        slip = x[self.w] - np.maximum(asked - (self.pmax - x[self.g]), 0.0)
        return np.where((self.w >= 0) & (slip > _SLIP_MW), slip, 0.0)

    def unsettled(self, solution: Solution, broken: Ints) -> list[Pair]:
        """The pairs that let this solution under-respond, those that hide most overload first."""
        slips = self.slips(solution)
        if not slips.any():
            return []
        # Settling a slip moves MW from the units that covered for it back to the one that slipped.
        cuts = np.flatnonzero(np.isin(self.cuts, broken) & (self.cut_outage >= 0))
        weights = self.cut_weights[cuts]
        weights = weights - (weights @ self.limit / self.limit.sum())[:, None]
        prices = _LEAST_PRICE - solution.row_duals()[self.cut_rows[cuts]]
        worth = np.zeros_like(slips)
        np.add.at(worth, self._place[self.cut_outage[cuts]], prices[:, None] * weights)
        worth = slips * (np.maximum(worth, 0.0) + 1e-9)

        x, scores = solution.x, worth.sum(axis=0)
        pairs = []
        for unit in np.argsort(-scores)[: np.count_nonzero(scores)].tolist():
            owed = max(self.limit[unit] - (self.pmax[unit] - x[unit]), 0.0)
            if x[self.v[unit]] > owed + _SLIP_MW and owed == 0:
                pairs.append(self.unit_pair(unit))
            else:
                pairs.append(self.outage_pair(int(worth[:, unit].argmax()), unit))
        return pairs

    def unit_pair(self, unit: int) -> Pair:
        """The unit has its full response in hand, or it is within r of Pmax."""
        limit, pmax = self.limit[unit], self.pmax[unit]
        row = int(self.headroom_rows[unit])
        return Pair(int(self.v[unit]), row, pmax - limit, limit, max(pmax - self.pmin[unit] - limit, 0))

    def outage_pair(self, watched: int, unit: int) -> Pair:
        """The unit follows n_s in this outage, or it saturates."""
        limit = self.limit[unit]
        row = int(self._saturation_rows[watched, unit])
        return Pair(int(self.w[watched, unit]), row, limit, limit, limit)
