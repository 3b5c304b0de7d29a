"""The LP of one saturation pattern.

Fix which units saturate in each watched outage, and the response rule is linear in g and n_s. The
LP that remains is exact on that pattern.
"""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from solvers.dispatch_lp import DispatchLp, Terms
from solvers.instance import Instance
from solvers.limits import LimitRows
from solvers.lp import INF, Solution
from solvers.presolve import never_saturating
from solvers.screening import BREACH_MW

_ON_KINK_MW = 1e-5
_PRICE = 1e-6


class PatternLp(DispatchLp):
    """The LP of one saturation pattern. Its arrays have a row for each watched outage.

    Rows are written for the pattern that an outage had when first watched. A unit's first flip
    gives it a column for its distance past the kink, and from then on a flip only changes bounds.
    """

    def __init__(self, instance: Instance, use_caps: bool) -> None:
        self._use_caps = use_caps  # a proof under hard limits, and a good guess under soft ones
        penalty = instance.problem.overload_penalty
        steepest = np.abs(instance.objective.slope).max() + instance.objective.quadratic.max() * 1e3
        super().__init__(instance, 1e3 * max(steepest, 1.0) if penalty is None else penalty)
        units = len(self.g)
        self.capped: Bools = np.zeros(units, dtype=bool)
        self.response_rows = np.zeros(0, dtype=np.int64)
        self.responds: Bools = np.zeros((0, units), dtype=bool)
        self.written: Bools = np.zeros((0, units), dtype=bool)  # saturated, as first written
        self.flipped: Bools = np.zeros((0, units), dtype=bool)
        self._row = np.zeros((0, units), dtype=np.int64)
        self._past = np.zeros((0, units), dtype=np.int64)
        self._flips: list[tuple[int, int]] = []

    def watch(self, cuts: Ints, dispatch: Floats, signals: Floats) -> None:
        """Add cuts, reading the pattern of any new outage off this dispatch."""
        if not len(cuts):
            return
        outages = self.unwatched(cuts)
        if self._use_caps:
            self.capped |= never_saturating(self.instance, cuts)
        self.flip(np.zeros_like(self.flipped))
        if len(outages):
            saturated = signals[outages, None] * self.limit >= self.pmax - dispatch
            self._add_outages(outages, saturated & ~self.capped, signals[outages])
        self.add_cuts(cuts)

    def _add_outages(self, outages: Ints, saturated: Bools, signals: Floats) -> None:
        """Σ response = g_s, where a response is Pmax_i - g_i if saturated and n_s r_i if not."""
        count, lost = len(outages), self.problem.gen_outages[outages]
        first = len(self.signal)
        responds = self.add_signals(outages)
        saturated &= responds
        signal = self.signal[first:]
        on_dispatch = -saturated.astype(float)
        on_dispatch[np.arange(count), lost] = -1.0
        full = -np.where(saturated, self.pmax, 0.0).sum(axis=1)
        terms: Terms = [(self.g, on_dispatch), (signal, (responds & ~saturated) @ self.limit)]
        self.response_rows = np.append(self.response_rows, self.lp.add_rows(terms, full, full))

        self.responds = np.vstack([self.responds, responds])
        self.written = np.vstack([self.written, saturated])
        self.flipped = np.vstack([self.flipped, np.zeros_like(saturated)])
        self._row = np.vstack([self._row, np.full(saturated.shape, -1)])
        self._past = np.vstack([self._past, np.full(saturated.shape, -1)])

        # A unit's pattern rows differ only in n_s, so the tightest on each side stands for the rest
        # until a solution strays.
        needed = np.zeros_like(self.written)
        for side, order in ((saturated, signals), (responds & ~saturated, -signals)):
            units = np.flatnonzero(side.any(axis=0))
            tightest = np.where(side, order[:, None], INF).argmin(axis=0)
            needed[first + tightest[units], units] = True
        self._add_pattern_rows(needed)

    def _add_pattern_rows(self, needed: Bools) -> None:
        """g_i + n_s r_i <= Pmax_i where written unsaturated, and >= where written saturated."""
        watched, units = np.nonzero(needed)
        sign = np.where(self.written[watched, units], -1.0, 1.0)
        terms: Terms = [(self.g[units], sign), (self.signal[watched], sign * self.limit[units])]
        self._row[watched, units] = self.lp.add_rows(terms, -INF, sign * self.pmax[units])

    def _outage_rows(self, rows: LimitRows) -> tuple[Terms, Floats]:
        watched = self.place[rows.outage]
        saturated = self.written[watched]
        moving = np.where(saturated, 0.0, rows.weights)
        terms: Terms = [(self.g, moving), (self.signal[watched], moving @ self.limit)]
        if self._flips:
            outages, units = np.array(self._flips).T
            same = watched[:, None] == outages
            terms.append((self._past[outages, units], -rows.weights[:, units] * same))
        return terms, rows.room - (rows.weights * np.where(saturated, self.pmax, 0.0)).sum(axis=1)

    @property
    def saturated(self) -> Bools:
        return self.written ^ self.flipped

    def strays(self, dispatch: Floats, signals: Floats) -> tuple[Bools, Bools]:
        """Units on the other side of their kink than the pattern says, and units on the kink."""
        beyond = signals[self.watched, None] * self.limit + dispatch - self.pmax
        on_kink = np.abs(beyond) <= _ON_KINK_MW
        return self.responds & ~on_kink & ((beyond > 0) != self.saturated), on_kink

    def hold(self) -> None:
        """Add every pattern row, so that no solution can stray."""
        missing = self.responds & (self._row < 0)
        if missing.any():
            self._add_pattern_rows(missing)

    def flip(self, chosen: Bools) -> None:
        """Move these units to the other side of their kink, but keep capped ones unsaturated."""
        chosen = np.where(self.capped, self.saturated, chosen)
        if not chosen.any():
            return
        # A unit that starts to move gets all its rows, or it would overshoot its other kinks.
        missing = chosen.any(axis=0) & self.responds & (self._row < 0)
        if missing.any():
            self._add_pattern_rows(missing)
        cut_place = np.where(self.cut_outage >= 0, self.place[self.cut_outage], -1)
        for watched, unit in np.argwhere(chosen).tolist():
            row = int(self._row[watched, unit])
            if self._past[watched, unit] < 0:
                cuts = cut_place == watched
                rows = np.append(self.cut_rows[cuts], [self.response_rows[watched], row])
                values = -np.append(self.cut_weights[cuts, unit], [1.0, 1.0])
                self._past[watched, unit] = self.lp.add_column(INF, rows, values)
                self._flips.append((watched, unit))
            flipped = self.flipped[watched, unit] = not self.flipped[watched, unit]
            kink = -self.pmax[unit] if self.written[watched, unit] else self.pmax[unit]
            self.lp.bound_column(int(self._past[watched, unit]), 0.0, INF if flipped else 0.0)
            self.lp.bound_row(row, kink if flipped else -INF, kink)

    def flip_gains(self, solution: Solution) -> Floats:
        """What each unit held at its kink would save on the other side, in $/h for each MW."""
        duals = solution.row_duals
        holding = np.where(self._row >= 0, duals[self._row], 0.0)
        after = np.flatnonzero(self.cut_outage >= 0)
        past = holding + duals[self.response_rows, None]  # the reduced cost of going past
        weighted = duals[self.cut_rows[after], None] * self.cut_weights[after]
        np.add.at(past, self.place[self.cut_outage[after]], weighted)
        gains = np.where(self.flipped, holding * (past > _PRICE), -past * (holding < -_PRICE))
        return np.where((gains > _PRICE) & ~self.capped, gains, 0.0)

    def overloaded(self, solution: Solution) -> bool:
        return bool((solution.x[self.overloads] > BREACH_MW).any())

    def unsaturating(self, solution: Solution, chosen: Bools) -> Bools:
        """Widen flips to free, on each overloaded line, the saturated unit that loads it most."""
        cuts = np.flatnonzero((solution.x[self.overloads] > BREACH_MW) & (self.cut_outage >= 0))
        saturated = self.saturated[self.place[self.cut_outage[cuts]]]
        loading = np.where(saturated, self.cut_weights[cuts], 0.0)
        units = loading.argmax(axis=1)[loading.max(axis=1) > _PRICE]
        return np.where(np.isin(self.g, units), self.saturated, chosen)
