"""The ranges and costs of a batch's decisions, and the least of the Lagrangian over them.

The columns are: each control, with a unit's output counted up to its knee; each island's unserved
load, then its surplus; each unit's output above its knee, which comes out of its response; and the
response that is missing after each of a few outages, and after all the others together.
"""

import numpy as np

from grid.conditions import Conditions
from grid.support.arrays import Floats
from solvers.dual.factors import Factors
from solvers.soundness import FAR_MW, SAFETY_MW

_BENDS = np.array([-0.1, -0.02, 0.02, 0.1])
"""Where a curved cost is cut into pieces for the ascent: shares of its range from the dispatch."""


class Decisions:
    """Arrays have a row for each instance. Points that cost more than `cutoff` are left out."""

    def __init__(self, factors: Factors, conditions: Conditions, cutoff: Floats) -> None:
        problem, case, count = factors.problem, factors.problem.case, len(conditions)
        self.factors, self._price = factors, problem.shortfall_penalty or 0.0
        pmin, pmax = (end + np.zeros((count, 1)) for end in conditions.output_limits_mw(case))
        runs, self.can_trip = problem.running(pmin, pmax)
        self.rate_mw = problem.gamma * np.where((pmax > 0) & (pmax < np.inf), pmax, 0.0)
        low, high = conditions.dispatch_range_mw(case, pmin, pmax)
        self.low, self.high, top = (end.clip(-FAR_MW, FAR_MW) for end in (low, high, pmax))
        self.knee = (top - self.rate_mw).clip(self.low, self.high)
        self.room_mw = np.minimum(top - self.knee, self.rate_mw)  # u, at the knee and below it
        self._costs(conditions)
        self.loads_mw = conditions.loads_mw + factors.fixed_load_mw
        self.demand_mw = self.loads_mw @ factors.members

        self._of_units, legs = factors.balance[:, : case.units], factors.legs.box
        brought = factors.balance[:, case.units :] * legs[:, None]
        self._least_brought, most_brought = brought.min(axis=0).sum(1), brought.max(axis=0).sum(1)
        self.short_mw = np.zeros((count, 2, factors.states.islands))  # unserved load, and surplus
        if self._price:
            self.short_mw[:, 0] = self.demand_mw - self._least_brought - self.low @ self._of_units.T
            self.short_mw[:, 1] = self.high @ self._of_units.T + most_brought - self.demand_mw
            least = self._least(np.zeros(pmin.shape), self.low, self.high).sum(axis=1)
            affordable = (cutoff - least) / self._price + SAFETY_MW
            self.short_mw = np.maximum(np.minimum(self.short_mw, affordable[:, None, None]), 0.0)

        # The other units can always give this much, as u_i lies above its chord.
        lost, room = (factors.loses @ self.high.T).T, self.room_mw
        others = (
            self._least_response()[:, factors.event_island] - (factors.loses @ room.T).T - SAFETY_MW
        )
        self.in_force = ~factors.single | ((factors.loses @ self.can_trip.T).T > 0)
        self.most_missing_mw = np.maximum(lost - others.clip(min=0), 0.0) * self.in_force
        self.most_missing_mw *= bool(problem.response_price)
        highest = np.where(others > lost, lost / others.clip(min=SAFETY_MW), 1.0)
        self.highest_signal = np.ascontiguousarray(highest[:, factors.trips])
        # A unit that can draw power may ask for a response downwards, for which there is no row.
        produces = (runs & (low >= 0))[:, factors.tripped]
        self.trip_in_force = np.ascontiguousarray(produces & self.in_force[:, factors.trips])

    def pieces(self, dispatch_mw: Floats, missing_mw: Floats) -> tuple[Floats, Floats]:
        """Each column's cost as points and slopes, which is exact unless it is curved."""
        slope, intercept = self._slope, self._intercept
        rise = np.diff(slope, axis=0)
        cuts = [*(-np.diff(intercept, axis=0) / np.where(rise == 0, np.inf, rise))]
        if self._quadratic.any():
            cuts += [dispatch_mw + share * (self.high - self.low) for share in _BENDS]
        cuts = [*np.sort(cuts, axis=0)]
        low, high = self._boxes(missing_mw)
        points = np.repeat(high[..., None], len(cuts) + 2, axis=2)
        points[..., 0] = low
        slopes = np.zeros((*low.shape, len(cuts) + 1)) + self._penalties(low.shape[1])[:, None]
        for columns, start, end, offset in (
            (self.below, self.low, self.knee, 0.0),
            (self.above, self.knee, self.high, self.knee),
        ):
            ends = [start, *(cut.clip(start, end) for cut in cuts), end]
            for piece in range(len(cuts) + 1):
                points[:, columns, piece] = ends[piece] - offset
                slopes[:, columns, piece] = self._marginal((ends[piece] + ends[piece + 1]) / 2)
        return points, slopes

    def cost(self, output_mw: Floats, columns: Floats) -> Floats:
        """Of points that lack no response, without their overloads."""
        units = self._least(np.zeros(output_mw.shape), output_mw, output_mw)
        short = columns[:, self.factors.controls : self.above.start]
        cost: Floats = units.sum(axis=1) + self._price * short.sum(axis=1)
        return cost

    def least(self, prices: Floats, missing_mw: Floats) -> Floats:
        """The least of the true cost plus prices times columns, for each instance."""
        below, above = prices[:, self.below], prices[:, self.above]
        units = np.minimum(
            self._least(below, self.low, self.knee),
            self._least(above, self.knee, self.high) + (below - above) * self.knee,
        )
        low, high = self._boxes(missing_mw)
        prices = prices + self._penalties(prices.shape[1])
        others = np.minimum(prices * low, prices * high)
        others[:, self.below], others[:, self.above] = units, 0.0
        least: Floats = others.sum(axis=1)
        return least

    @property
    def below(self) -> slice:
        return slice(0, self.low.shape[1])

    @property
    def above(self) -> slice:
        first = self.factors.controls + 2 * self.factors.states.islands
        return slice(first, first + self.low.shape[1])

    def _penalties(self, width: int) -> Floats:
        """The price of each column that is a breach, and 0 for the others."""
        prices = np.zeros(width)
        prices[self.factors.controls : self.above.start] = self._price
        prices[self.above.stop :] = self.factors.problem.response_price or 0.0
        return prices

    def _boxes(self, missing_mw: Floats) -> tuple[Floats, Floats]:
        count, legs = len(self.low), self.factors.legs.box.clip(-FAR_MW, FAR_MW)
        first, last = (np.tile(end, (count, 1)) for end in legs)
        rest = np.hstack([self.short_mw.reshape(count, -1), self.high - self.knee, missing_mw])
        return np.hstack([self.low, first, 0 * rest]), np.hstack([self.knee, last, rest])

    def _costs(self, conditions: Conditions) -> None:
        """Slopes and intercepts are (pieces, instances, units)."""
        case = self.factors.problem.case
        on = conditions.units_on(case) & np.ones(self.low.shape, dtype=bool)
        offers = np.full(on.shape, np.nan) if conditions.offers is None else conditions.offers
        own = on & np.isnan(offers)
        offered = np.where(on & ~own, offers, 0.0)
        self._curves = curves = conditions.curves(case)
        slope, intercept = (
            part.reshape(-1, *part.shape[-2:]).transpose(2, 0, 1)
            for part in (curves.slope, curves.intercept)
        )
        self._quadratic = curves.quadratic * own
        self._slope, self._intercept = np.where(own, slope, offered), intercept * own

    def _marginal(self, output_mw: Floats) -> Floats:
        slope = self._slope[0]
        if len(self._slope) > 1:
            piece = (self._slope * output_mw + self._intercept).argmax(axis=0)
            slope = np.take_along_axis(self._slope, piece[None], 0)[0]
        marginal: Floats = slope + 2 * self._quadratic * self._curves.touching_mw(output_mw)
        return marginal

    def _least(self, price: Floats, low: Floats, high: Floats) -> Floats:
        """Of each unit's cost plus price times output. It is at an end, a kink or a vertex."""
        slope, intercept, curved = self._slope + price, self._intercept, self._quadratic
        rise = np.diff(self._slope, axis=0)
        points = [*(-np.diff(intercept, axis=0) / np.where(rise == 0, np.inf, rise))]
        if curved.any():
            points += [*(-slope / np.where(curved == 0, np.inf, 2 * curved))]
        points = [low, high, *(point.clip(low, high) for point in points)]
        squared = self._curves.squared
        costs = [curved * squared(at) + (slope * at + intercept).max(axis=0) for at in points]
        least: Floats = np.min(costs, axis=0)
        return least

    def _least_response(self) -> Floats:
        """The least Σ u (instances, islands) that meets each island's demand: a knapsack."""
        span, fall = self.high - self.low, self.high - self.knee
        pushed = self.demand_mw - self._least_brought + self.short_mw[:, 1]
        pushed -= self.low @ self._of_units.T
        rate = fall / np.maximum(span, 1e-12)
        order, least = np.argsort(-rate, axis=1), np.empty(pushed.shape)
        span, rate = np.take_along_axis(span, order, 1), np.take_along_axis(rate, order, 1)
        for island, members in enumerate(self._of_units):
            spans = span * members[order]
            left = (spans.cumsum(axis=1) - pushed[:, island, None]).clip(0.0, spans)
            least[:, island] = (left * rate).sum(axis=1)
        least += (self.room_mw - fall) @ self._of_units.T  # what is left at the ceilings
        return least
