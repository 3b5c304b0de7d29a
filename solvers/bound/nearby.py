"""What FR-CCGA's master gains by knowing that its answer is within D MW of the seed ġ.

Moving D MW in all changes a lost output, less the others' response at any n, by at most D. So each
signal lies between the seed's own for a loss of D less and of D more. Two rows then keep a unit
from responding too little:

    δ_i >= θ u_i                      θ makes this the chord of min(n r_i, u_i) at the least n
    δ_i >= δ̇_i(n) - (g_i - ġ_i)⁺      δ̇ is the seed's response, by its chord over the range of n

The second is written in the distance that the LP pays for, so a MW too little costs a MW.
"""

import numpy as np

from grid.physics.response import UP, respond
from grid.support.arrays import Floats, Ints, totals
from solvers.bound.hull import Hull
from solvers.instance import Instance
from solvers.lp.cost_rows import CostRows
from solvers.lp.live import INF, LiveLp, Terms
from solvers.lp.reserve import Reserve
from solvers.soundness import SAFETY_MW


def distance_limits_signals(instance: Instance) -> bool:
    """Whether the objective is `distance_from`, and each event loses one producing generator.

    A store moves without adding to the distance, so none may respond or be lost.
    """
    if instance.on_cost or not instance.plain:
        return False
    generators = instance.problem.case.generators
    lost = instance.states.lost_units.take(instance.events)[1]
    return not (instance.response_limit[generators:].any() or (lost >= generators).any())


class Nearby:
    """For an instance in which `distance_limits_signals`."""

    def __init__(self, instance: Instance, cutoff: float) -> None:
        self._instance, states, case = instance, instance.states, instance.problem.case
        self._seed = instance.objective.intercept[: instance.units, 0]
        self._within_limits = instance.point(self._seed)[: instance.units]
        self._done = np.zeros((0, instance.units), dtype=bool)
        least = instance.objective.least(instance.low, instance.high).sum()
        distance, lost = max(cutoff - least, 0.0) + SAFETY_MW, states.lost_units
        at_seed = totals(lost.owners, self._within_limits[lost.values], len(lost))
        self.lowest, self.highest = (
            respond(
                self._within_limits,
                (case.pmin_mw, case.pmax_mw),
                instance.problem.response_limit_mw,
                states.islands,
                states.unit_island,
                states.event_island,
                lost,
                np.maximum(at_seed + change, 0.0),
            ).signals
            for change in (-distance, distance)
        )

    def cover(self, lp: LiveLp, costs: CostRows, reserve: Reserve, hull: Hull) -> None:
        """Add the rows for every response that has got a column since the last call."""
        new, known = hull.column >= 0, len(self._done)
        if len(hull) > known:
            lowest = np.minimum(self.lowest[hull.event], hull.highest)
            lp.bound_columns(hull.signal[known:], lowest[known:], hull.highest[known:])
        new[:known] &= ~self._done
        self._done = hull.column >= 0
        watched, units = np.nonzero(new)
        if not len(units):
            return
        limit, signal = self._instance.response_limit[units], hull.signal[watched]
        lowest, highest = self.lowest[hull.event[watched]], self.highest[hull.event[watched]]
        column, on_column, on_signal = hull.delta(watched, units)
        response = column, on_column

        most = np.clip(reserve.most_headroom[UP, units], 1e-9, limit)
        share = np.minimum(lowest * limit / most, 1.0)
        terms: Terms = [response, (signal, on_signal), (reserve.v[UP, units], share)]
        lp.add_rows(terms, share * limit, INF)

        headroom = reserve.headroom(self._within_limits)[UP, units]
        first, last = (np.minimum(end * limit, headroom) for end in (lowest, highest))
        slope = (last - first) / np.maximum(highest - lowest, 1e-12)
        rise, constant = self._rise(costs, units)
        terms = [response, (signal, on_signal - slope), *rise]
        lp.add_rows(terms, first - slope * lowest - constant, INF)

    def _rise(self, costs: CostRows, units: Ints) -> tuple[Terms, Floats]:
        """(g - ġ)⁺ as half of g - ġ and the distance paid for: its terms, and its constant."""
        excess, slope = costs.parts(units)
        return [(excess, 0.5), (units, (slope + 1) / 2)], -(slope + 1) / 2 * self._seed[units]
