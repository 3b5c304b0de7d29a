"""The response to the master's watched calls, with a column for each unit.

Unit i responds by δ = min(n r_i, u_i), where u_i = r_i - v_i is its response at n = 1. The LP holds
the convex hull of each min() for n up to its bound n̄, so it bounds the true cost from below.
"""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from solvers.instance import Instance
from solvers.lp import INF, LiveLp, Solution, Terms
from solvers.reserve import Reserve

SLIP_MW = 1e-6

# The hull of δ = min(n r, r - v), as rows  a δ + b n r + c v <= d r. The third's c is times n̄.
_HULL = np.array(
    [
        [1.0, -1.0, 0.0, 0.0],  # δ <= n r
        [1.0, 0.0, 1.0, 1.0],  # δ <= u
        [-1.0, 1.0, -1.0, 0.0],  # δ >= n r - n̄ v
        [-1.0, 0.0, 0.0, 0.0],  # δ >= 0
    ]
)
FOLLOWS, SATURATES, _ABOVE_PLANE, _ABOVE_ZERO = range(4)


class Hull:
    """Its arrays have a row for each watched call: the set 𝕊 of Algorithm 1.

    The column of a response is δ itself for a unit that looks saturated, and n r - δ for the rest.
    Either way it starts at 0 and mostly stays there, which saves a pivot and two rows a unit.
    """

    def __init__(self, lp: LiveLp, instance: Instance, reserve: Reserve) -> None:
        self._lp, self._instance, self._reserve = lp, instance, reserve
        self._limit, units = instance.limit, instance.units
        self.place = np.full(reserve.most_mw.shape, -1)  # of each call among the watched
        self.direction, self.event, self.signal = np.zeros((3, 0), dtype=np.int64)
        self.highest = np.zeros(0)
        self.linear: Bools = np.zeros(units, dtype=bool)  # proven never to saturate
        self.column = np.zeros((0, units), dtype=np.int64)  # -1 where δ is n r, or 0, for certain
        self._follows: Bools = np.zeros((0, units), dtype=bool)  # δ = n r - column
        self._in_lp: Bools = np.zeros((0, units, len(_HULL)), dtype=bool)

    def __len__(self) -> int:
        return len(self.signal)

    def never_saturate(self, units: Bools) -> None:
        watched, new = np.nonzero((self.column >= 0) & units & ~self.linear)
        self.linear |= units
        if len(new):
            self.add_rows(watched, new, np.full(len(new), FOLLOWS), tight=True)

    def watch(
        self, calls: tuple[Ints, Ints], highest: Floats, follows: Bools, never: Bools
    ) -> None:
        """Add n and the responses δ, with Σ δ + missing = amount.

        `follows` (calls, units) guides only the writing. Units in `never` cannot saturate.
        """
        (directions, events), first, states = calls, len(self), self._instance.states
        self.place[calls] = watched = first + np.arange(len(events))
        self.direction, self.event = (
            np.append(self.direction, directions),
            np.append(self.event, events),
        )
        self.signal = np.append(self.signal, self._lp.add_columns(len(events), 0.0, 0.0, highest))
        self.highest = np.append(self.highest, highest)
        responds = (self._limit > 0) & (states.event_island[events, None] == states.unit_island)
        responds[states.lost_units.take(events)] = False
        free = responds & ~self.linear & ~never
        follows = responds & (follows | ~free)
        column = np.full(free.shape, -1)
        column[free] = self._lp.add_columns(free.sum(), 0.0, 0.0, (self._limit * free)[free])
        self.column = np.vstack([self.column, column])
        self._follows = np.vstack([self._follows, follows])
        in_lp = np.ones((*free.shape, len(_HULL)), dtype=bool)
        in_lp[free] = in_lp[responds, SATURATES] = False
        in_lp[follows, FOLLOWS] = in_lp[~follows, _ABOVE_ZERO] = True  # the column's own bound
        self._in_lp = np.concatenate([self._in_lp, in_lp])

        total, reserve = self.terms(watched, responds.astype(float)), self._reserve
        self._lp.add_rows(
            [*total, (reserve.missing[calls], 1.0), (reserve.amount[calls], -1.0)], 0, 0
        )
        new, units = np.nonzero(free)
        self.add_rows(first + new, units, np.where(follows[free], _ABOVE_PLANE, SATURATES))

    def terms(self, watched: Ints, weights: Floats) -> Terms:
        """Σ_i weights_i δ_i, for one watched call a row."""
        column, follows = self.column[watched], self._follows[watched]
        return [
            (self.signal[watched], (weights * follows) @ self._limit),
            (column, np.where(follows, -weights, weights) * (column >= 0)),
        ]

    def add_rows(self, watched: Ints, units: Ints, kinds: Ints, tight: bool = False) -> Ints:
        a, b, c, d = _HULL[kinds].T
        column, follows = self.column[watched, units], self._follows[watched, units]
        limit, v = self._limit[units], self._reserve.v[self.direction[watched], units]
        terms: Terms = [
            (column, np.where(follows, -a, a)),
            (self.signal[watched], (b + a * follows) * limit),
            (v, np.where(kinds == _ABOVE_PLANE, c * self.highest[watched], c)),
        ]
        self._in_lp[watched, units, kinds] = True
        return self._lp.add_rows(terms, d * limit if tight else -INF, d * limit)

    def responses(self, solution: Solution) -> tuple[Floats, Floats]:
        """n r and δ in a solution: (watched, units) each."""
        asked, column = solution.at(self.signal)[:, None] * self._limit, solution.at(self.column)
        return asked, np.where(self._follows, asked - column, column)

    def hold(self, solution: Solution) -> bool:
        """Add the rows that this solution breaks; say whether there were any."""
        if not len(self):
            return False
        asked, given = self.responses(solution)
        v = solution.at(self._reserve.v)[self.direction]
        plane = asked - self.highest[:, None] * v
        broken = np.stack([given - asked, given + v - self._limit, plane - given, -given], axis=-1)
        broken = (broken > SLIP_MW) & ~self._in_lp
        if broken.any():
            # A unit that slips out of one row tries the others next, so it gets them all.
            self.add_rows(*np.nonzero(broken.any(axis=(0, 2))[:, None] & ~self._in_lp))
        return bool(broken.any())
