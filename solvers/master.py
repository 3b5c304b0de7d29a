"""The compact master problem of the CCGA, as a live LP and a list of either-or conditions.

After losing s, unit i responds by δ = min(n_s r_i, u_i), where u_i = min(r_i, Pmax_i - g_i) is its
response at n = 1. The LP holds the convex hull of each min(), so it bounds the true cost from
below. Each min() is also a `Pair` of rows of which one must be tight. With every pair settled the
LP is exact, and only the pairs that matter are ever made.
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Floats, Ints
from solvers.dispatch_lp import DispatchLp, Terms
from solvers.instance import Instance
from solvers.limits import LimitRows
from solvers.lp import INF, Solution
from solvers.presolve import never_saturating
from solvers.screening import Screening

_SLIP_MW = 1e-6
_LEAST_PRICE = 1e-3

# The hull of δ = min(n r, r - v), as rows  a δ + b n r + c v <= d r.
_HULL = np.array(
    [
        [1.0, -1.0, 0.0, 0.0],  # δ <= n r
        [1.0, 0.0, 1.0, 1.0],  # δ <= u
        [-1.0, 1.0, -1.0, 0.0],  # δ >= n r + u - r
        [-1.0, 0.0, 0.0, 0.0],  # δ >= 0
    ]
)
_FOLLOWS, _SATURATES, _ABOVE_PLANE, _ABOVE_ZERO = range(4)


@dataclass(frozen=True)
class Side:
    """A row that never exceeds `rhs`, nor falls short of it by more than `slack`, its big-M."""

    row: int
    rhs: float
    slack: float


Pair = tuple[Side, Side]


class Master(DispatchLp):
    """The relaxation. Its arrays have a row for each watched outage, the set 𝕊 of Algorithm 1.

    The column of a response is δ itself for a unit that looks saturated, and n r - δ for the rest.
    Either way it starts at 0 and mostly stays there, which saves a pivot and two rows a unit.
    """

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, instance.problem.overload_penalty)
        units = len(self.g)
        self.linear: Bools = np.zeros(units, dtype=bool)  # proven never to saturate
        self._column = np.zeros((0, units), dtype=np.int64)  # -1 where δ is n r, or 0, for certain
        self._follows: Bools = np.zeros((0, units), dtype=bool)  # δ = n r - column
        self._in_lp: Bools = np.zeros((0, units, len(_HULL)), dtype=bool)
        self._pairs: dict[tuple[int, int], Pair] = {}

    def watch(self, cuts: Ints, dispatch: Floats, signals: Floats) -> None:
        """Add cuts, with the response of any new outage. The point guides only its writing."""
        if not len(cuts):
            return
        outages = self.unwatched(cuts)
        linear = never_saturating(self.instance, cuts) & ~self.linear & self.instance.hard_limits
        self.linear |= linear
        watched, units = np.nonzero((self._column >= 0) & linear)
        if len(units):
            self._add_hull_rows(watched, units, np.full(len(units), _FOLLOWS), tight=True)
        if len(outages):
            if not len(self.signal):
                self._add_chords()
            self._add_outages(outages, signals[outages, None] * self.limit < self.pmax - dispatch)
        self.add_cuts(cuts)

    def _add_chords(self) -> None:
        """u is concave in g, so it lies above its chord from Pmin to Pmax."""
        units = self.responders
        span, limit = (self.pmax - self.pmin)[units], self.limit[units]
        slope = np.minimum(limit / span, 1.0)
        terms: Terms = [(self.v[units], 1.0), (self.g[units], -slope)]
        self.lp.add_rows(terms, -INF, limit - slope * self.pmax[units])

    def _add_outages(self, outages: Ints, follows: Bools) -> None:
        """n_s and the responses δ, with Σ δ = g_s."""
        first, lost = len(self.signal), self.problem.gen_outages[outages]
        responds = self.add_signals(outages)
        follows = responds & (follows | self.linear)
        free = responds & ~self.linear
        column = np.full(free.shape, -1)
        column[free] = self.lp.add_columns(free.sum(), 0.0, 0.0, (self.limit * free)[free])
        self._column = np.vstack([self._column, column])
        self._follows = np.vstack([self._follows, follows])
        in_lp = np.ones((*free.shape, len(_HULL)), dtype=bool)
        in_lp[free] = in_lp[responds, _SATURATES] = False
        in_lp[follows, _FOLLOWS] = in_lp[~follows, _ABOVE_ZERO] = True  # the column's own bound
        self._in_lp = np.concatenate([self._in_lp, in_lp])

        watched = first + np.arange(len(outages))
        total = self._response_terms(watched, responds.astype(float))
        self.lp.add_rows([*total, (self.g[lost], -1.0)], 0.0, 0.0)
        new, units = np.nonzero(free)
        self._add_hull_rows(first + new, units, np.where(follows[free], _ABOVE_PLANE, _SATURATES))

    def _response_terms(self, watched: Ints, weights: Floats) -> Terms:
        """Σ_i weights_i δ_si, for one watched outage a row."""
        column, follows = self._column[watched], self._follows[watched]
        return [
            (self.signal[watched], (weights * follows) @ self.limit),
            (column, np.where(follows, -weights, weights) * (column >= 0)),
        ]

    def _add_hull_rows(self, watched: Ints, units: Ints, kinds: Ints, tight: bool = False) -> Ints:
        a, b, c, d = _HULL[kinds].T
        column, follows = self._column[watched, units], self._follows[watched, units]
        limit = self.limit[units]
        terms: Terms = [
            (column, np.where(follows, -a, a) * (column >= 0)),
            (self.signal[watched], (b + a * follows) * limit),
            (self.v[units], c),
        ]
        self._in_lp[watched, units, kinds] = True
        return self.lp.add_rows(terms, d * limit if tight else -INF, d * limit)

    def _outage_rows(self, rows: LimitRows) -> tuple[Terms, Floats]:
        responses = self._response_terms(self.place[rows.outage], rows.weights)
        return [(self.g, rows.weights), *responses], rows.room

    def _responses(self, x: Floats) -> tuple[Floats, Floats]:
        """n r and δ at a point: (watched, units) each."""
        asked = x[self.signal, None] * self.limit
        column = np.where(self._column >= 0, x[self._column], 0.0)
        return asked, np.where(self._follows, asked - column, column)

    def hold_hull(self, solution: Solution) -> bool:
        """Add the hull rows that this solution breaks; say whether there were any."""
        if not len(self.signal):
            return False
        asked, given = self._responses(solution.x)
        terms = np.broadcast_arrays(given, asked, solution.x[self.v], -self.limit)
        broken = (np.stack(terms, axis=-1) @ _HULL.T > _SLIP_MW) & ~self._in_lp
        if broken.any():
            # A unit that slips out of one row tries the others next, so it gets them all.
            watched, units, kinds = np.nonzero(broken.any(axis=(0, 2))[:, None] & ~self._in_lp)
            self._add_hull_rows(watched, units, kinds)
        return bool(broken.any())

    def unsettled(self, solution: Solution, screening: Screening, most: int) -> list[Pair]:
        """Pairs that let this solution under-respond, those that hide most overload first."""
        if not len(self.signal):
            return []
        x = solution.x
        headroom = self.pmax - x[self.g]
        asked, given = self._responses(x)
        slips = np.minimum(asked, headroom) - given
        slips[(self._column < 0) | (slips <= _SLIP_MW)] = 0.0

        # Settling a slip moves MW from the units that covered for it back to the one that slipped.
        broken = screening.cuts[screening.excess_mw > 0]
        cuts = np.flatnonzero(np.isin(self.cuts, broken) & (self.cut_outage >= 0))
        weights = self.cut_weights[cuts]
        weights = weights - (weights @ self.limit / max(self.limit.sum(), 1e-9))[:, None]
        prices = _LEAST_PRICE - solution.duals(self.cut_rows[cuts])
        worth = np.zeros_like(slips)
        np.add.at(worth, self.place[self.cut_outage[cuts]], prices[:, None] * weights)
        worth = slips * (np.maximum(worth, 0.0) + 1e-9)

        scores, pairs = worth.sum(axis=0), []
        for unit in np.argsort(-scores)[: min(np.count_nonzero(scores), most)].tolist():
            # One choice about u settles the unit in all outages at once, so it comes first.
            u_slips = x[self.v[unit]] > max(self.limit[unit] - headroom[unit], 0.0) + _SLIP_MW
            pairs.append(self._pair(-1 if u_slips else int(worth[:, unit].argmax()), unit))
        return pairs

    def _pair(self, watched: int, unit: int) -> Pair:
        """δ = n r or δ = u in a watched outage; for -1, u = r or u = Pmax - g."""
        if (watched, unit) not in self._pairs:
            limit, pmax = float(self.limit[unit]), float(self.pmax[unit])
            if watched < 0:
                full = int(self.lp.add_rows([(self.v[[unit]], -1.0)], -INF, 0.0)[0])
                span = max(pmax - self.pmin[unit] - limit, 0.0)
                pair = (
                    Side(full, 0.0, limit),
                    Side(int(self.headroom_rows[unit]), pmax - limit, span),
                )
            else:
                kinds = np.array([_FOLLOWS, _SATURATES])
                rows = self._add_hull_rows(np.full(2, watched), np.full(2, unit), kinds).tolist()
                pair = Side(rows[0], 0.0, limit), Side(rows[1], limit, limit)
            self._pairs[watched, unit] = pair
        return self._pairs[watched, unit]
