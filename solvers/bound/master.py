"""The compact master problem of the CCGA: a live LP whose value is a lower bound.

The first events to break a limit are watched, and get the hull of their response. That takes a
column for each unit, so it has a budget. All other events enter cuts by their projection.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid.contingency.operation import Operation
from grid.physics.response import DOWN, UP
from grid.support.arrays import Bools, Floats, Ints, distinct
from solvers.bound.hull import Hull
from solvers.bound.nearby import Nearby, distance_limits_signals
from solvers.bound.projection import Projected, Projection
from solvers.instance import Instance
from solvers.lp.cut_flows import CutFlows
from solvers.lp.dispatch_lp import DispatchLp
from solvers.lp.live import INF, Solution
from solvers.lp.presolve import affordable_box, highest_signals, never_saturating
from solvers.lp.reserve import SIGNS
from solvers.lp.uses import Uses
from solvers.screen.cuts import Cut

HULL_COLUMNS = 2000
_NEW_EVENTS = 3  # a round; the paper adds one
_NEW_COLUMNS = 300  # or as many as have this many units


class Master(DispatchLp[Projected]):
    """The relaxation, for the points whose objective is at most a cutoff."""

    def __init__(
        self, instance: Instance, cutoff: float = INF, guess: Floats | None = None
    ) -> None:
        problem, box = instance.problem, affordable_box(instance, cutoff)
        super().__init__(instance, problem.overload_penalty, box, guess)
        self.hull = Hull(self.lp, instance, self.reserve, self.uses)
        self._presolves = instance.plain and instance.hard_limits and not problem.response_price
        self._cutoff = cutoff
        self._highest: Floats | None = None
        self._least_room = np.zeros(self.reserve.total.shape)
        near = cutoff < INF and distance_limits_signals(instance)
        self._nearby = Nearby(instance, cutoff) if near else None

    def solve(self, cutoff: float = INF) -> Solution | None:
        if self._nearby:
            self._nearby.cover(self.lp, self.costs, self.reserve, self.hull)
        return super().solve(cutoff)

    def narrow(self, cutoff: float) -> None:
        """Let later rows rely on a lower cutoff. It limits the surplus, and so the signals."""
        if cutoff < self._cutoff and self.problem.shortfall_penalty:
            self._cutoff, self._highest = cutoff, None

    @property
    def highest_signals(self) -> Floats:
        if self._highest is None:
            box = affordable_box(self.instance, self._cutoff)
            self._highest = highest_signals(self.instance, box, self._least_room)
            if self._nearby:
                self._highest[UP] = np.minimum(self._highest[UP], self._nearby.highest)
        return self._highest

    def rely_on_room(self, least_mw: Floats) -> None:
        """Take a bound (directions, islands) on Σ u, which holds within the cutoff."""
        self._least_room, self._highest = np.maximum(self._least_room, least_mw), None

    def hidden_cost(self, solution: Solution) -> float:
        """What a solution saves, at its own prices, by projections in which v is too large."""
        slips = solution.at(self.reserve.v) - self.reserve.true_v(solution.x)
        worth = self.worth_of_v(-solution.duals(self.cut_rows))
        return float((worth * np.maximum(slips, 0.0)).sum())

    def worth_of_v(self, prices: Floats) -> Floats:
        """What each MW of v (directions, units) saves in the projected cuts, at these prices."""
        worth = np.zeros(self.reserve.v.shape)
        for price, note in zip(prices.tolist(), self.notes, strict=True):
            if price and note:
                worth += price * note.relief
        return np.maximum(worth, 0.0)

    def unwatched(self, events: Ints) -> Bools:
        calls = (self.hull.place[:, events] < 0) & (self.reserve.most_mw[:, events] > 0)
        unwatched: Bools = calls[UP] | calls[DOWN]
        return unwatched

    def watch(self, events: Ints, now: Operation) -> None:
        """Give these events their hull. The point guides only its writing."""
        if len(events):
            calls = self._describe(events)
            signals = np.maximum(SIGNS[calls[0]] * now.response.signals[calls[1]], 0.0)
            self.hull.watch(calls, self.highest_signals[calls], signals, now.dispatch_mw)

    def _prepare(self, cuts: Sequence[Cut], flows: CutFlows, now: Operation) -> None:
        if self._presolves:
            self.hull.never_saturate(never_saturating(self.instance, cuts))
        self.watch(self._worth_watching(flows), now)
        events = flows.responses.event
        if len(rest := distinct(events[self.unwatched(events)])):
            called = np.bincount(self._describe(rest)[0], minlength=2) > 0
            used = called[:, None] & (self.instance.response_limit > 0)
            self.reserve.bound_v(*np.nonzero(used & ~self.reserve.at_rest(now.dispatch_mw)))

    def _worth_watching(self, flows: CutFlows) -> Ints:
        """The worst few events that have a cut to themselves, as far as the budget goes."""
        room = 0 if self.stressed else HULL_COLUMNS // (self.hull.awake + 1) - len(self.hull)
        most = max(
            _NEW_EVENTS, _NEW_COLUMNS // max(int(np.count_nonzero(self.instance.response_limit)), 1)
        )
        rows, events = flows.responses.row, flows.responses.event
        alone = events[(np.bincount(rows)[rows] == 1) & self.unwatched(events)]
        in_order = [*dict.fromkeys(alone.tolist())]
        return np.array(in_order[: max(min(most, room), 0)], dtype=np.int64)

    def _describe(self, events: Ints) -> tuple[Ints, Ints]:
        """Add the columns for these events' amounts and what they miss. Returns their calls."""
        directions, places = self.reserve.calls(events)
        self.reserve.add_amounts(events)
        may_miss = self.highest_signals[directions, events[places]] >= 1
        self.reserve.add_missing(directions[may_miss], events[places][may_miss])
        return directions, events[places]

    def _add_responses(
        self, matrix: Floats, flows: CutFlows, now: Operation, solution: Solution | None
    ) -> tuple[dict[int, Projected], Uses]:
        instance, reserve, responses = self.instance, self.reserve, flows.responses
        directions, pairs = reserve.calls(responses.event)
        calls = replace(responses, row=responses.row[pairs], event=responses.event[pairs])
        watched, cut = self.hull.place[directions, calls.event], calls.cut[calls.row]
        exact, signs = watched >= 0, SIGNS[directions]

        weights = calls.at_units[calls.row[exact]]
        uses = Uses(cut[exact], watched[exact], signs[exact, None] * weights)
        self.hull.write(matrix, uses)
        notes: dict[int, Projected] = {}
        mean_weight = np.zeros(len(pairs))
        if not exact.all():
            projection = Projection(instance, reserve, self.highest_signals, self.hull.linear)
            rest = calls.only(~exact), directions[~exact]
            mean_weight[~exact], notes = projection.write(matrix, *rest, now, solution)
        missing = reserve.missing[directions, calls.event]
        if (short := missing >= 0).any():
            absorbed = signs[short] * calls.only(short).absorbed(instance)
            np.add.at(matrix, (cut[short], missing[short]), absorbed - mean_weight[short])
        return notes, uses
