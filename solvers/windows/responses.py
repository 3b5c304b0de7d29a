"""One instance's response to its events, in a window's model.

Every event gets a row that there is room enough, once it is nearly short. An event that is watched
gets each unit's response δ = min(n r, u) too, exactly, with the paper's binaries.
"""

import numpy as np

from grid.contingency.operation import Operation
from grid.support.arrays import Floats, Ints, distinct, pairs, totals
from solvers.instance import Instance
from solvers.lp.reserve import SIGNS
from solvers.soundness import BREACH_MW
from solvers.windows.milp import Milp
from solvers.windows.outputs import Outputs

_LARGE_LOSS = 0.6  # of the largest: such an event may bind once the plan stops a larger unit
_NEARLY_SHORT = 0.8  # of the response that there is


class Responses:
    """Arrays are (directions, events), with -1 for no column. A call is an event one way."""

    def __init__(self, lp: Milp, instance: Instance, outputs: Outputs, hours: float) -> None:
        self._lp, self._instance, self._outputs = lp, instance, outputs
        price = instance.problem.response_price
        self._price = None if price is None else hours * price
        self.most_mw = instance.most_lost_mw
        self.amount, self.missing = np.full((2, *self.most_mw.shape), -1)
        self.delta: dict[int, Ints] = {}  # (directions, units), for each watched event
        self._pool = np.full((2, instance.states.islands), -1)
        self._covered = self.most_mw.max(axis=0) == 0
        largest = self.most_mw.max(axis=1, keepdims=True, initial=0.0)
        self.cover((self.most_mw > _LARGE_LOSS * largest).any(axis=0).nonzero()[0])

    def cover_short(self, now: Operation) -> bool:
        """Cover the events that are nearly short at a point. Say if one was short."""
        response, states = now.response, now.states
        pools = np.array([totals(states.unit_island, u, states.islands) for u in response.room_mw])
        pool = pools[response.direction, states.event_island]
        short = ~self._covered & (np.abs(response.missing_mw) > BREACH_MW / 10)
        self.cover((short | (np.abs(now.lost_mw) > _NEARLY_SHORT * pool)).nonzero()[0])
        return bool(short.any())

    def cover(self, events: Ints) -> None:
        """amount <= Σ u - Σ_lost u + missing, for each call of these events."""
        if not len(events := distinct(events[~self._covered[events]])):
            return
        lp, states = self._lp, self._instance.states
        self._covered[events] = True
        self._add_amounts(events)
        for direction, most in enumerate(self.most_mw[:, events]):
            if not len(called := events[most > 0]):
                continue
            own, (owners, lost) = np.arange(len(called)), states.lost_units.take(called)
            if self._price is not None:
                self.missing[direction, called] = lp.add_columns(
                    len(own), self._price, 0.0, most[most > 0]
                )
            lp.require(
                len(own),
                (own, self.amount[direction, called], 1.0),
                (own, self._pools(direction)[states.event_island[called]], -1.0),
                (own, self.missing[direction, called], -1.0),
                self._outputs.room(direction, owners, lost, 1.0),
            )

    def _add_amounts(self, events: Ints) -> None:
        """amount up - amount down = what is lost. A lone producer's amount is its output."""
        lp, states, losses = self._lp, self._instance.states, self._instance.losses
        point = np.append(self._outputs.point, lp.one)
        lone = states.tripped[events] & (self.most_mw[1, events] == 0)
        if (extra := self._instance.extra_mw) is not None:
            lone &= extra[events] == 0
        self.amount[0, events[lone]] = point[states.lost_units.take(events[lone])[1]]
        events = events[~lone]
        directions, places = pairs(self.most_mw[:, events] > 0)
        calls = directions, events[places]
        self.amount[calls] = lp.add_columns(len(places), 0.0, 0.0, self.most_mw[calls])
        rows, entries = losses.of_event.take(events)
        lost = rows, point[losses.decision[entries]], -losses.coefficient[entries]
        lp.require(len(events), (places, self.amount[calls], SIGNS[directions]), lost, equal=True)

    def _pools(self, direction: int) -> Ints:
        """Σ u, for each island."""
        if self._pool[direction, 0] < 0:
            limit, own = self._outputs.response_limit, np.arange(self._pool.shape[1])
            units = limit.nonzero()[0]
            self._pool[direction] = self._lp.add_columns(len(own), 0.0, 0.0, limit.sum())
            members = self._instance.states.unit_island[units]
            rooms = self._outputs.room(direction, members, units, 1.0)
            self._lp.require(len(own), rooms, (own, self._pool[direction], -1.0), equal=True)
        pools: Ints = self._pool[direction]
        return pools

    def watch(self, event: int) -> None:
        lp, states, most = self._lp, self._instance.states, self.most_mw[:, event]
        self.cover(np.array([event]))
        responds = self._outputs.response_limit > 0
        responds &= states.unit_island == states.event_island[event]
        responds[states.lost_units[event]] = False
        delta = self.delta[event] = np.full((2, len(responds)), -1)
        for direction in most.nonzero()[0].tolist():
            delta[direction, responds] = self._exactly(direction, event, responds.nonzero()[0])
        if most.all():
            [upward] = lp.add_binaries(1)
            lp.require(1, (0, self.amount[0, event], 1.0), (0, upward, -most[0]))
            lp.require(1, (0, [self.amount[1, event], upward, lp.one], [1.0, most[1], -most[1]]))

    def _exactly(self, direction: int, event: int, units: Ints) -> Ints:
        """Σ δ + missing = amount. Each unit follows the signal, or has given all its headroom."""
        lp, outputs, sign = self._lp, self._outputs, SIGNS[direction]
        own, limit, one = np.arange(len(units)), outputs.response_limit[units], lp.one
        [signal], delta = (
            lp.add_columns(1, 0.0, 0.0, 1.0),
            lp.add_columns(len(own), 0.0, 0.0, limit),
        )
        missing, spent = self.missing[direction, event], lp.add_binaries(len(own))
        amount = 0, [missing, self.amount[direction, event]], [1.0, -1.0]
        lp.require(1, (0, delta, 1.0), amount, equal=True)

        less: Floats = -np.ones(len(own))
        follows = (own, signal, limit), (own, delta, less)
        lp.require(len(own), (own, delta, 1.0), (own, signal, -limit))
        lp.require(len(own), (own, delta, 1.0), outputs.room(direction, own, units, less))
        lp.require(len(own), *follows, outputs.room(direction, own, units, 1.0), (own, one, -limit))
        lp.require(len(own), *follows, (own, spent, -limit))
        end, span = (
            outputs.limits_mw[1 - direction, units],
            np.ptp(outputs.limits_mw, axis=0)[units],
        )
        headroom = (own, outputs.on[units], sign * end), (own, outputs.point[units], -sign * 1.0)
        lp.require(len(own), *headroom, (own, delta, less), (own, spent, span), (own, one, -span))
        if missing >= 0:  # only once the signal is at its end
            [exhausted] = lp.add_binaries(1)
            lp.require(1, (0, [missing, exhausted], [1.0, -self.most_mw[direction, event]]))
            lp.require(1, (0, [exhausted, signal], [1.0, -1.0]))
        return delta
