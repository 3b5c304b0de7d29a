"""The LP that the master and the descent both start from: limits, balance, cost and reserve."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from grid.arrays import Bools, Floats, Ints
from solvers.instance import Instance
from solvers.limits import LimitRows
from solvers.lp import INF, LiveLp, Solution
from solvers.screening import BREACH_MW, Screening

Terms = list[tuple[ArrayLike, ArrayLike]]

_FAR_MW = 1e7  # stands in for an infinite Pmin or Pmax
_NEW_CUTS = 100  # a round; most of the rest are cured by these, and each is a dense row
_FIRST_TANGENTS = 5
_COST_ACCURACY = 1e-9  # as a fraction of the whole cost
_TANGENT_ERROR = 1e-6  # $/h; just above what HiGHS can tell from zero


class DispatchLp(ABC):
    """A live LP in the dispatch g, to which line limits are added as they are found broken.

    Subclasses say how the units' outputs after a generator outage depend on the columns.
    """

    def __init__(self, instance: Instance, overload_price: float | None) -> None:
        self.instance, self.problem = instance, instance.problem
        self.lp = LiveLp()
        self.cuts = np.zeros(0, dtype=np.int64)
        self.cut_rows = np.zeros(0, dtype=np.int64)
        self.cut_outage = np.zeros(0, dtype=np.int64)
        self.cut_weights = np.zeros((0, self.problem.case.units))
        self.overloads = np.zeros(
            0, dtype=np.int64
        )  # a column for each cut, where there is a price
        self._overload_price = overload_price
        self._paid_lines = np.zeros(0, dtype=np.int64)
        self.watched = np.zeros(0, dtype=np.int64)  # generator outages that have a cut
        self.signal = np.zeros(0, dtype=np.int64)  # their columns n_s
        self.place = np.full(len(self.problem.gen_outages), -1)  # the inverse of `watched`
        case = self.problem.case
        self.pmin, self.pmax = np.clip([case.pmin_mw, case.pmax_mw], -_FAR_MW, _FAR_MW)
        # A unit with no range cannot respond, whatever its gamma.
        self.limit = np.where(self.pmax > self.pmin, self.problem.response_limit_mw, 0.0)
        self._add_dispatch_and_cost()
        demand = instance.demand_mw
        self.balance_row = int(self.lp.add_rows([(self.g[None], 1.0)], demand, demand)[0])
        if len(self.problem.gen_outages):
            self._add_reserve()

    def _add_dispatch_and_cost(self) -> None:
        """Linear costs go on g. A curved cost gets a column that lies above its tangents."""
        costs, lp = self.instance.objective, self.lp
        curved = (costs.quadratic > 0) | (np.ptp(costs.slope, axis=1) > 0)
        self.g = lp.add_columns(
            len(curved), np.where(curved, 0.0, costs.slope[:, 0]), self.pmin, self.pmax
        )
        lp.highs.changeObjectiveOffset(float(costs.intercept[~curved].max(axis=1).sum()))
        self._quadratic = np.flatnonzero(costs.quadratic > 0)
        self._cost = np.full(len(curved), -1)
        if not curved.any():
            return
        self._cost[curved] = lp.add_columns(int(curved.sum()), 1.0, -INF, INF)
        distinct = np.ones(costs.slope.shape, dtype=bool)
        distinct[:, 1:] = (np.diff(costs.slope) != 0) | (np.diff(costs.intercept) != 0)
        units, pieces = np.nonzero(distinct & curved[:, None])
        self._add_tangents(units, costs.slope[units, pieces], costs.intercept[units, pieces])
        if len(self._quadratic):
            far = 10 * max(abs(self.instance.demand_mw), 1e3)
            ends = np.clip([self.pmin, self.pmax], -far, far)
            for point in np.linspace(ends[0], ends[1], _FIRST_TANGENTS):
                self._touch(self._quadratic, point)

    def _add_tangents(self, units: Ints, slope: Floats, intercept: Floats) -> None:
        self.lp.add_rows([(self._cost[units], 1.0), (self.g[units], -slope)], intercept, INF)

    def _touch(self, units: Ints, dispatch: Floats) -> None:
        slope, intercept = self.instance.objective.tangents(dispatch)
        self._add_tangents(units, slope[units], intercept[units])

    def _add_reserve(self) -> None:
        """Enough response exists for every outage: the compact form of the provisional g'_s.

        With u_i = r_i - v_i the response at n = 1:  0 <= u_i <= min(r_i, Pmax_i - g_i), and
        Σ u - u_s >= g_s for each s. The column is v, the part of r that a unit cannot deliver.
        """
        lp, limit, lost = self.lp, self.limit, self.problem.gen_outages
        self.responders = units = np.flatnonzero(limit > 0)
        self.v = lp.add_columns(len(limit), 0.0, 0.0, limit)
        self.headroom_rows = np.full(len(limit), -1)
        self.headroom_rows[units] = lp.add_rows(
            [(self.g[units], 1.0), (self.v[units], -1.0)], -INF, (self.pmax - limit)[units]
        )
        total = lp.add_columns(1, 0.0, 0.0, limit.sum())
        lp.add_rows([(self.v[None], 1.0), (total, -1.0)], 0.0, 0.0)
        self.reserve_rows = lp.add_rows(
            [(self.g[lost], 1.0), (self.v[lost], -1.0), (total, 1.0)],
            -INF,
            limit.sum() - limit[lost],
        )

    def solve(self, cutoff: float = INF) -> Solution | None:
        """The optimum, or None where nothing costs less than `cutoff`."""
        effort = self.instance.effort
        effort.lp_solves += 1
        solution = self.lp.solve(effort.seconds_left(), cutoff)
        if solution and not self.instance.hard_limits:
            paid = self.cuts[solution.x[self.overloads] > BREACH_MW]
            self._paid_lines = paid % (2 * self.problem.case.branches)
        return solution

    def dispatch(self, solution: Solution) -> Floats:
        return np.clip(solution.x[: len(self.g)], self.pmin, self.pmax)

    def refine_costs(self, solution: Solution, exact: bool = False) -> bool:
        """Add tangents unless the LP's cost is close to the true one; unit by unit if `exact`."""
        units = self._quadratic
        if not len(units):
            return False
        dispatch = self.dispatch(solution)
        error = self.instance.objective.per_unit(dispatch)[units] - solution.x[self._cost[units]]
        short = error > _TANGENT_ERROR
        if not short.any() or (not exact and error.sum() <= _COST_ACCURACY * abs(solution.value)):
            return False
        self._touch(units[short], dispatch)
        return True

    def new_cuts(self, screening: Screening, outages: int, above_mw: float = BREACH_MW) -> Ints:
        """The limits worth adding: for each line, its worst state that the LP does not have.

        A generator outage is dear to watch, and its cuts often cure the others too. So only the
        worst few new `outages` are let in, and other lines make do with the watched ones.
        """
        known = np.isin(screening.cuts, self.cuts)
        wanted = (screening.excess_mw > above_mw) & ~known
        lines = screening.cuts % (2 * self.problem.case.branches)
        first = _firsts(lines)
        # A line that is over a limit that the LP has needs branching, not more of the same.
        hidden = first[known[first] & (screening.excess_mw[first] > BREACH_MW)]
        if len(hidden):
            wanted &= ~np.isin(lines, np.setdiff1d(lines[hidden], self._paid_lines))
        cuts = screening.cuts[wanted]
        states, lines = np.divmod(cuts, 2 * self.problem.case.branches)
        if len(self._paid_lines):
            # A line whose overload is worth its price is paid for in every state that it is in.
            lines = np.where(np.isin(lines, self._paid_lines), -1 - cuts, lines)
            outages = max(outages, len(self.watched))
        allowed = np.ones(1 + len(self.place) + len(self.problem.branch_outages), dtype=bool)
        allowed[1 : 1 + len(self.place)] = self.place >= 0
        worst = states[_firsts(lines)]
        worst = worst[~allowed[worst]]
        allowed[worst[_firsts(worst)][:outages]] = True
        return cuts[allowed[states]][_firsts(lines[allowed[states]])][:_NEW_CUTS]

    def unwatched(self, cuts: Ints) -> Ints:
        """The generator outages that these cuts are the first to name."""
        outages = np.unique(self.instance.limits.decode(cuts)[0]) - 1
        outages = outages[(outages >= 0) & (outages < len(self.place))]
        return outages[self.place[outages] < 0]

    def add_signals(self, outages: Ints) -> Bools:
        """Watch outages, each with its n_s. Returns who responds in them: (outages, units)."""
        self.place[outages] = len(self.watched) + np.arange(len(outages))
        self.watched = np.append(self.watched, outages)
        self.signal = np.append(self.signal, self.lp.add_columns(len(outages), 0.0, 0.0, 1.0))
        responds: Bools = (self.limit > 0) & (self.g != self.problem.gen_outages[outages, None])
        return responds

    def add_cuts(self, cuts: Ints) -> None:
        """Add line limits: the sets U+ and U- of Algorithm 1, and the lazy nominal limits."""
        if not len(cuts):
            return
        rows = self.instance.rows(cuts)
        added = np.empty(len(cuts), dtype=np.int64)
        overloads = None
        if self._overload_price is not None:
            overloads = self.lp.add_columns(len(cuts), self._overload_price, 0.0, INF)
            self.overloads = np.append(self.overloads, overloads)
        after = rows.outage >= 0
        rows.weights[after, self.problem.gen_outages[rows.outage[after]]] = 0.0
        for group in (~after, after):
            if not group.any():
                continue
            part = LimitRows(rows.weights[group], rows.room[group], rows.outage[group])
            terms: Terms = [(self.g, part.weights)]
            room = part.room
            if group is after:
                terms, room = self._outage_rows(part)
            if overloads is not None:
                terms.append((overloads[group], -1.0))
            added[group] = self.lp.add_rows(terms, -INF, room)
        self.cuts = np.append(self.cuts, cuts)
        self.cut_rows = np.append(self.cut_rows, added)
        self.cut_outage = np.append(self.cut_outage, rows.outage)
        self.cut_weights = np.vstack([self.cut_weights, rows.weights])

    def binding_cuts(self, solution: Solution) -> Ints:
        return self.cuts[solution.duals(self.cut_rows) < -1e-9]

    @abstractmethod
    def _outage_rows(self, rows: LimitRows) -> tuple[Terms, Floats]:
        """Terms and right-hand sides of limits that follow a generator outage."""


def _firsts(values: Ints) -> Ints:
    """Where each value first occurs, in order."""
    return np.sort(np.unique(values, return_index=True)[1])
