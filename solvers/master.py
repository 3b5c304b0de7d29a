"""The compact master problem of the CCGA: a live LP whose value is a lower bound.

The first events to break a limit are watched, and get the hull of their response. That takes a
column for each unit, so it has a budget. All other events enter cuts by their projection.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.operation import Operation
from grid.ragged import Ragged
from grid.response import DOWN, UP
from solvers.cut_flows import CutFlows, Responses
from solvers.cuts import Cut
from solvers.dispatch_lp import DispatchLp
from solvers.hull import Hull
from solvers.instance import Instance
from solvers.lp import INF, Solution
from solvers.presolve import affordable_box, highest_signals, never_saturating
from solvers.projection import Calls, project
from solvers.reserve import SIGNS

HULL_COLUMNS = 2000
_NEW_EVENTS = 4  # a round; the paper adds one, and more than three made the large grids slower


@dataclass(frozen=True, eq=False)
class Projected:
    """A cut's unwatched events, and how much each MW of v (directions, units) lowers it."""

    events: Ints
    relief: Floats


class Master(DispatchLp[Projected]):
    """The relaxation, for the points whose objective is at most a cutoff."""

    def __init__(
        self, instance: Instance, cutoff: float = INF, guess: Floats | None = None
    ) -> None:
        problem = instance.problem
        super().__init__(
            instance, problem.overload_penalty, affordable_box(instance, cutoff), guess
        )
        self.hull = Hull(self.lp, instance, self.reserve)
        self._presolves = instance.plain and instance.hard_limits and not problem.shortfall_penalty
        self._cutoff = cutoff
        self._highest: Floats | None = None

    def narrow(self, cutoff: float) -> None:
        """Let later rows rely on a lower cutoff."""
        if cutoff < self._cutoff and self.problem.shortfall_penalty:
            self._cutoff, self._highest = cutoff, None

    @property
    def highest_signals(self) -> Floats:
        if self._highest is None:
            box = affordable_box(self.instance, self._cutoff)
            self._highest = highest_signals(self.instance, box)
        return self._highest

    def _prepare(self, cuts: Sequence[Cut], flows: CutFlows, now: Operation) -> None:
        if self._presolves:
            self.hull.never_saturate(never_saturating(self.instance, cuts))
        events = flows.responses.event
        # Only a cut that is for one event alone says that this event matters.
        single = events[np.bincount(flows.responses.row)[flows.responses.row] == 1]
        new = [*dict.fromkeys(single[self.unwatched(single)].tolist())]
        room = 0 if self.stressed else HULL_COLUMNS // (self.hull.awake + 1) - len(self.hull)
        self.watch(np.array(new[: min(_NEW_EVENTS, max(room, 0))], dtype=np.int64), now)
        if len(rest := np.unique(events[self.unwatched(events)])):
            used = np.isin([UP, DOWN], self._describe(rest)[0])[:, None] & (self.instance.limit > 0)
            self.reserve.bound_v(*np.nonzero(used & ~self.reserve.at_rest(now.dispatch_mw)))

    def unwatched(self, events: Ints) -> Bools:
        unwatched: Bools = ((self.hull.place < 0) & (self.reserve.most_mw > 0))[:, events].any(
            axis=0
        )
        return unwatched

    def _describe(self, events: Ints) -> tuple[Ints, Ints]:
        """Add the columns for these events' amounts and what they miss. Returns their calls."""
        directions, places = self.reserve.calls(events)
        self.reserve.add_amounts(events)
        may_miss = self.highest_signals[directions, events[places]] >= 1
        self.reserve.add_missing(directions[may_miss], events[places][may_miss])
        return directions, events[places]

    def watch(self, events: Ints, now: Operation) -> None:
        """Give these events their hull. The point guides only its writing."""
        if len(events):
            calls = self._describe(events)
            signals = np.maximum(SIGNS[calls[0]] * now.response.signals[calls[1]], 0.0)
            self.hull.watch(calls, self.highest_signals[calls], signals, now.dispatch_mw)

    def _add_responses(
        self, matrix: Floats, flows: CutFlows, now: Operation, solution: Solution | None
    ) -> list[Projected | None]:
        responses, reserve = flows.responses, self.reserve
        weights = responses.weights[:, self.problem.case.gen_bus]
        directions, pairs = reserve.calls(responses.event)
        calls = Responses(
            responses.weights, responses.cut, responses.row[pairs], responses.event[pairs]
        )
        watched, cut = self.hull.place[directions, calls.event], calls.cut[calls.row]
        signs, slack = SIGNS[directions], np.zeros(len(pairs))

        exact = watched >= 0
        signed = signs[exact, None] * weights[calls.row[exact]]
        self.hull.write(matrix, cut[exact], watched[exact], signed)
        self._pending = cut[exact], watched[exact], signed

        notes: list[Projected | None] = [None] * len(matrix)
        if not exact.all():
            rest = np.flatnonzero(~exact)
            slack[rest], relief = self._project(
                matrix, calls.only(~exact), directions[rest], now, solution
            )
            np.add.at(
                matrix,
                (cut[rest], reserve.amount[directions[rest], calls.event[rest]]),
                slack[rest],
            )
            by_cut = Ragged.grouped(cut[rest], len(matrix))
            for place in np.flatnonzero(by_cut.sizes).tolist():
                notes[place] = Projected(calls.event[rest[by_cut[place]]], relief[place])
        missing = reserve.missing[directions, calls.event]
        if (short := missing >= 0).any():
            absorbed = signs[short] * calls.only(short).absorbed(self.instance)
            np.add.at(matrix, (cut[short], missing[short]), absorbed - slack[short])
        return notes

    def _project(
        self,
        matrix: Floats,
        calls: Responses,
        directions: Ints,
        now: Operation,
        solution: Solution | None,
    ) -> tuple[Floats, Floats]:
        """Write the terms in v, and return each call's λ and each cut's relief."""
        instance, reserve, states = self.instance, self.reserve, self.instance.states
        v, resting = reserve.true_v(now.dispatch_mw), reserve.at_rest(now.dispatch_mw)
        if solution is not None:
            v = np.where(resting, v, np.maximum(v, solution.at(reserve.v)))
        v[UP, self.hull.linear] = 0.0
        slack, relief = np.empty(len(directions)), np.zeros((len(matrix), *v.shape))
        amounts, signals = (
            np.maximum(SIGNS[directions] * x[calls.event], 0.0)
            for x in (now.lost_mw, now.response.signals)
        )
        highest = self.highest_signals[directions, calls.event]
        islands = states.event_island[calls.event]
        pools, same = np.unique(
            (calls.row * 2 + directions) * states.islands + islands, return_inverse=True
        )
        by_pool = Ragged.grouped(same, len(pools))
        for pool in range(len(pools)):
            these = by_pool[pool]
            row, direction, island = calls.row[these[0]], directions[these[0]], islands[these[0]]
            weights = SIGNS[direction] * calls.weights[row, self.problem.case.gen_bus]
            point = Calls(
                amounts[these],
                signals[these],
                highest[these],
                states.lost_units.take(calls.event[these]),
            )
            limit = instance.limit * (states.unit_island == island)
            slack[these], on_v, constant = project(weights, limit, v[direction], point)
            relief[calls.cut[row], direction] -= on_v
            matrix[calls.cut[row], -1] += constant
        relief[:, UP, self.hull.linear] = 0.0  # their δ is n r, whatever their v
        on_chords = np.einsum("cdu,kdu->kcu", relief, reserve.chords * resting)
        matrix[:, : instance.units] -= on_chords[0]
        matrix[:, -1] -= on_chords[1].sum(axis=1)
        relief *= ~resting
        columns = (reserve.v >= 0) & ~resting
        matrix[:, reserve.v[columns]] -= relief[:, columns]
        return slack, relief

    def _added(self, rows: Ints, flows: CutFlows) -> None:
        if len(flows.responses.event):
            cuts, watched, weights = self._pending
            kept = rows[cuts] >= 0
            self.hull.note_uses(rows[cuts][kept], watched[kept], weights[kept])
