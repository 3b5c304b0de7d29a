"""Descent over saturation patterns: a cheap secure dispatch from a few small LPs.

Fix which units saturate in each watched outage, and the response rule is linear in g and n_s. The
LP that remains is exact on that pattern. Where a unit's pattern row has a price, the unit sits on
its kink, so flipping it keeps the point feasible and opens a cheaper pattern.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Floats, Ints
from solvers.dispatch_lp import DispatchLp, Terms
from solvers.instance import Instance
from solvers.limits import LimitRows
from solvers.lp import INF, Solution
from solvers.presolve import never_saturating
from solvers.screening import BREACH_MW

_SEED_MARGIN = 0.02  # limits that a seed loads to within this fraction are watched from the start
_SEED_OUTAGES = 20
_NEW_OUTAGES = 5
_ROUNDS = 400
_GAIN = 1e-6  # a smaller relative gain from a round of flips is no progress
_PRICE = 1e-6
_ON_KINK_MW = 1e-5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A dispatch that the screen allows, its objective, and the cuts that hold it in place."""

    value: float
    dispatch: Floats
    cuts: Ints


class PatternLp(DispatchLp):
    """The LP of one saturation pattern. Its arrays have a row for each watched outage.

    Rows are written for the pattern that an outage had when first watched. A unit's first flip
    gives it a column for its distance past the kink, and from then on a flip only changes bounds.
    """

    def __init__(self, instance: Instance) -> None:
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

    def flip(self, chosen: Bools) -> None:
        """Move these units to the other side of their kink, but keep capped ones unsaturated."""
        chosen = np.where(self.capped, self.saturated, chosen)
        if (chosen & (self._row < 0)).any():
            self._add_pattern_rows(chosen & (self._row < 0))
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

    def kink_prices(self, solution: Solution) -> Floats:
        """What each unit's side of its kink costs, per MW."""
        prices = np.where(self._row >= 0, -solution.row_duals()[self._row], 0.0)
        if self.flipped.any():
            prices[self.flipped] = solution.column_duals()[self._past[self.flipped]]
        return prices

    def worst_saturated(self, solution: Solution, spared: Bools) -> Ints:
        """For each line that stays overloaded, the saturated unit that loads it most."""
        cuts = np.flatnonzero((solution.x[self.overloads] > BREACH_MW) & (self.cut_outage >= 0))
        saturated = self.saturated[self.place[self.cut_outage[cuts]]]
        loading = np.where(saturated & ~spared, self.cut_weights[cuts], 0.0)
        return np.unique(loading.argmax(axis=1)[loading.max(axis=1) > 1e-3])


def start_pattern(instance: Instance, seed: Floats | None, cuts: Ints | None = None) -> PatternLp:
    """The LP of the seed's pattern, with the given cuts and those that the seed nearly breaks."""
    model = PatternLp(instance)
    if seed is not None:
        seed = np.clip(seed, model.pmin, model.pmax)
        screening = instance.screen(seed, _SEED_MARGIN)
        near = model.new_cuts(screening, _SEED_OUTAGES, -INF)
        model.watch(near if cuts is None else np.union1d(near, cuts), seed, screening.signals)
    return model


def descend(
    instance: Instance, seed: Floats | None, cuts: Ints | None = None
) -> Iterator[Candidate]:
    """Ever cheaper dispatches, from a seed or from the DC-OPF. A heuristic: there may be none."""
    model = start_pattern(instance, seed, cuts)
    best = level = INF
    unsaturated = np.zeros(len(model.g), dtype=bool)
    for _ in range(_ROUNDS):
        solution = model.solve()
        if solution is None:
            break
        dispatch = model.dispatch(solution)
        screening = instance.screen(dispatch)
        value = instance.value(dispatch, screening)
        if value < best:
            best = value
            yield Candidate(value, dispatch, model.binding_cuts(solution))

        strays, on_kink = model.strays(dispatch, screening.signals)
        priced = on_kink & (model.kink_prices(solution) > _PRICE) & ~model.capped
        broken = model.new_cuts(screening, _NEW_OUTAGES)
        if model.refine_costs(solution) or strays.any() or len(broken):
            model.flip(strays | priced)
            model.watch(broken, dispatch, screening.signals)
            level = INF
        elif priced.any() and solution.value < level:
            model.flip(priced)
            level = solution.value - _GAIN * abs(solution.value)
        elif len(units := model.worst_saturated(solution, unsaturated)):
            unsaturated[units] = True
            model.flip(model.saturated & np.isin(model.g, units))
            level = INF
        else:
            break
