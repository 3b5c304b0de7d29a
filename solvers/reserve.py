"""Enough response exists for every event: the compact form of the paper's provisional g'_s.

A call is an event in one direction. With u_i = r_i - v_i the response at |n| = 1, each call has

    0 <= u_i <= min(r_i, distance of g_i from its limit),    Σ u - Σ_lost u + missing >= amount.

The column is v, the part of r that a unit cannot deliver. Columns and rows come when first needed.
"""

import numpy as np

from grid.arrays import Floats, Ints
from grid.operation import Operation
from grid.response import DOWN, UP
from solvers.cuts import BREACH_MW
from solvers.instance import Instance
from solvers.lp import INF, LiveLp, Solution

SIGNS = np.array([1.0, -1.0])  # of the response, for UP and DOWN
_NEARLY_SHORT = 0.8  # of the response that there is


class Reserve:
    """Arrays over calls are (directions, events), and hold -1 where there is no column or row."""

    def __init__(self, lp: LiveLp, instance: Instance) -> None:
        self._lp, self._instance = lp, instance
        states, units = instance.states, instance.units
        self.most_mw = instance.largest_losses(instance.low, instance.high)
        self.ends = np.array([instance.high[:units], instance.low[:units]])
        self.v, self.headroom_rows = np.full((2, 2, units), -1)
        self._total = np.full((2, states.islands), -1)
        self.amount, self.missing, self.rows = np.full((3, *self.most_mw.shape), -1)
        self.amount_rows = np.full(len(states.event_state), -1)
        # A unit that only produces, and is lost alone, calls for its own output.
        self._described = states.tripped & (self.most_mw[DOWN] == 0)
        lost = states.lost_units
        self.amount[UP, self._described] = lost.values[lost.starts[:-1][self._described]]

    def calls(self, events: Ints) -> tuple[Ints, Ints]:
        """The direction of each call that these events can make, and its place among them."""
        directions, places = np.nonzero(self.most_mw[:, events])
        return directions, places

    def add_pool(self, direction: int) -> bool:
        """Add the units' v in one direction; say whether it is new."""
        if self._total[direction, 0] >= 0:
            return False
        lp, limit, island = self._lp, self._instance.limit, self._instance.states.unit_island
        units, sign = np.flatnonzero(limit), SIGNS[direction]
        v = self.v[direction, units] = lp.add_columns(len(units), 0.0, 0.0, limit[units])
        self.headroom_rows[direction, units] = lp.add_rows(
            [(units, sign), (v, -1.0)], -INF, (sign * self.ends[direction] - limit)[units]
        )
        count = self._total.shape[1]
        total = self._total[direction] = lp.add_columns(count, 0.0, 0.0, limit.sum())
        lp.add_rows([(v, island[units] == np.arange(count)[:, None]), (total, -1.0)], 0.0, 0.0)
        return True

    def add_amounts(self, events: Ints) -> None:
        """amount up - amount down = what the event loses."""
        events = np.unique(events[~self._described[events]])
        if not len(events):
            return
        self._described[events] = True
        directions, places = self.calls(events)
        calls = directions, events[places]
        self.amount[calls] = self._lp.add_columns(len(places), 0.0, 0.0, self.most_mw[calls])
        events = events[np.unique(places)]
        directions, places = self.calls(events)
        losses = self._instance.losses
        rows, entries = losses.of_event.take(events)
        decisions, lost = losses.decision[entries], losses.coefficient[entries]
        fixed = np.bincount(rows, lost * (decisions < 0), len(events))
        parts = (
            (places, self.amount[directions, events[places]], SIGNS[directions]),
            (rows, decisions, -lost),
        )
        self.amount_rows[events] = self._lp.add_entries(len(events), parts, fixed, fixed)

    def add_missing(self, directions: Ints, events: Ints) -> None:
        """Columns for what these calls leave missing, where that has a price."""
        penalty = self._instance.problem.shortfall_penalty
        if penalty is not None and (new := self.missing[directions, events] < 0).any():
            calls = directions[new], events[new]
            self.missing[calls] = self._lp.add_columns(new.sum(), penalty, 0.0, self.most_mw[calls])

    def cover(self, now: Operation, solution: Solution | None = None) -> bool:
        """Add the rows of calls that are short at this point, or nearly so; say if any was short.

        Without a solution the point is a seed, and being nearly short is enough.
        """
        response = now.response
        if not len(response.signals):
            return False
        calls = response.direction, np.arange(len(response.signals))
        new = (self.rows[calls] < 0) & (self.most_mw[calls] > 0)
        short = new & (np.abs(response.missing_mw) > BREACH_MW / 10)
        if solution is not None and not short.any():
            return False
        pools = np.array(
            [
                np.bincount(now.states.unit_island, room, now.states.islands)
                for room in response.room_mw
            ]
        )
        tight = (
            np.abs(now.lost_mw) > _NEARLY_SHORT * pools[response.direction, now.states.event_island]
        )
        events = np.flatnonzero(
            short | (new & (tight | (np.abs(response.signals) > _NEARLY_SHORT)))
        )
        self.add_rows(response.direction[events], events)
        return bool(short.any())

    def add_rows(self, directions: Ints, events: Ints) -> None:
        if not len(events):
            return
        states, limit = self._instance.states, self._instance.limit
        for direction in np.unique(directions).tolist():
            self.add_pool(direction)
        self.add_amounts(events)
        self.add_missing(directions, events)
        calls, islands = (directions, events), states.event_island[events]
        own, ones = np.arange(len(events)), np.ones(len(events))
        owners, lost = states.lost_units.take(events)
        parts = (
            (own, self.amount[calls], ones),
            (own, self._total[directions, islands], ones),
            (own, self.missing[calls], -ones),
            (owners, self.v[directions[owners], lost], -np.ones(len(lost))),
        )
        room = np.bincount(states.unit_island, limit, states.islands)[islands]
        room = room - np.bincount(owners, limit[lost], len(events))
        self.rows[calls] = self._lp.add_entries(len(events), parts, -INF, room)

    def headroom(self, point: Floats) -> Floats:
        """Each unit's distance (directions, units) from its limit."""
        distance: Floats = SIGNS[:, None] * (self.ends - point[: self.ends.shape[1]])
        return distance
