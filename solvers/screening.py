"""Find the limits that a dispatch breaks, in every state: lines 4 to 8 of Algorithm 1.

Bounds clear most lines. The rest are worked out from their PTDF rows, for all simple outages at
once. Groups, and outages too large for the bounds, get a power flow each.
"""

from collections.abc import Iterator

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.network import blocks
from grid.operation import Operation
from solvers.cuts import NOMINAL, Screening, cell_of, kinds_of
from solvers.effort import Effort
from solvers.reach import SparseFactors, Tripping, rerouting_factors
from solvers.sensitivities import Sensitivities

Moves = tuple[Ints, Ints, Floats]  # lines, states, and how far the flow moves from the nominal one

FEW_PAIRS = 25_000  # it takes less to work them all out than to bound them
_NOISE_MW = 1e-7
_SLOW_PAIRS = 20_000_000


class Screen:
    """Screens dispatches that lie within their units' limits, on one topology."""

    def __init__(self, grid: Sensitivities) -> None:
        self.grid = grid
        self._bounds: tuple[SparseFactors | None, Tripping | None] | None = None

    def prepare(self, effort: Effort) -> tuple[SparseFactors | None, Tripping | None]:
        if self._bounds is None:
            states = self.grid.states
            outages = len(states.rerouted) + len(states.event_state)
            slow = outages * self.grid.lines > _SLOW_PAIRS
            with effort.setting_up(f"bounding the reach of {outages:,} outages" if slow else None):
                self._bounds = (
                    rerouting_factors(self.grid, effort) if len(states.rerouted) else None,
                    Tripping(self.grid, effort) if len(states.event_state) else None,
                )
        return self._bounds

    def __call__(
        self, now: Operation, effort: Effort, margin: float = 0.0, outages: bool = True
    ) -> Screening:
        """`margin` also takes in flows within that fraction of their limit."""
        limits, states = now.problem.flow_limits, now.states
        flows = limits.lines(now.flows_mw)
        excess, room = _room(flows, limits.nominal_mw, margin)
        sides, lines = np.nonzero(room < 0)
        found = [(cell_of(lines, sides, NOMINAL), np.zeros_like(lines), excess[sides, lines])]
        if outages and now.places.max() >= 0:
            excess, room = _room(flows, limits.after_mw, margin)
            for lines, after, moves in self._moves(now, room, effort):
                sides = (moves > room[1, lines]) * 1
                beyond = excess[sides, lines] + (2 * sides - 1) * moves
                found.append((cell_of(lines, sides, kinds_of(after, states)), after, beyond))
        cells, after, beyond = map(np.concatenate, zip(*found, strict=True))
        return Screening(now, cells, after, beyond, complete=outages or now.places.max() < 0)

    def _moves(self, now: Operation, room: Floats, effort: Effort) -> Iterator[Moves]:
        """Every move of a flow that is beyond its room (2, lines) to fall or to rise."""
        rerouting, tripping = self.prepare(effort)
        states, branches, left = now.states, now.problem.case.branches, now.places >= 0
        fall, rise = room[:, :branches]
        if rerouting and (in_force := left[states.rerouted]).any():
            amounts = now.flows_mw[states.rerouted_branch] * in_force
            suspect, unusual = rerouting.suspects(amounts, fall, rise)
            yield from self._rerouted(now, in_force & ~unusual, self._lines(suspect), room)
            yield from self._rerouted_singly(now, np.flatnonzero(unusual), room)
            left[states.rerouted] = False
        if tripping and (in_force := left[states.event_state[tripping.events]]).any():
            events, lost = tripping.events, _losses(now)
            # Missing response falls on the buses that survive, which the bounds do not know of.
            in_force &= (now.response.missing_mw[events] == 0) | states.tripped[events]
            suspect = np.ones(branches, dtype=bool)
            if branches * (len(events) + len(now.dispatch_mw)) > FEW_PAIRS:
                amounts = -np.bincount(lost[0], lost[2], len(states.event_state))[events] * in_force
                down, up = tripping.response_reach(now, events[in_force])
                suspect, unusual = tripping.factors.suspects(amounts, fall - down, rise - up)
                in_force &= ~unusual
            events = events[in_force]
            yield from self._responded(now, events, lost, self._lines(suspect), room)
            left[states.event_state[events]] = False
        for block, after, _ in now.flow_changes(left.nonzero()[0]):
            effort.seconds_left()
            lines, columns, moves = _beyond(self.grid.limits.lines(after), room)
            yield lines, block[columns], moves

    def _lines(self, suspect: Bools) -> Ints:
        """The suspects among the branches, and every interface."""
        return np.concatenate([np.flatnonzero(suspect), np.arange(len(suspect), self.grid.lines)])

    def _rerouted(
        self, now: Operation, chosen: Bools, lines: Ints, room: Floats
    ) -> Iterator[Moves]:
        """Losing a branch is sending its flow, over its remainder, across the intact grid."""
        grid, case = self.grid, self.grid.case
        states, lost = now.states.rerouted[chosen], now.states.rerouted_branch[chosen]
        ends = np.array([case.from_bus[lost], case.to_bus[lost]])
        sent = now.flows_mw[lost] / grid.remainder[lost]
        compiled = (lines < case.branches) & grid.network.compiled
        for part, slots in grid.slots(lines[compiled]):
            from solvers.kernels import rerouted

            spare = np.ascontiguousarray(room[:, part])
            places, columns, moves = rerouted(grid.kept, slots, part, spare, ends, lost, sent)
            yield part[places], states[columns], moves
        for part, slots in grid.slots(lines[~compiled]):
            rows = grid.kept[slots]
            factors = rows[:, ends[0]] - rows[:, ends[1]] - grid.membership(part[:, None], lost)
            places, columns, moves = _beyond(factors * sent, room[:, part])
            yield part[places], states[columns], moves

    def _rerouted_singly(self, now: Operation, chosen: Ints, room: Floats) -> Iterator[Moves]:
        for block in blocks(len(chosen)):
            lost = now.states.rerouted_branch[chosen[block]]
            moves = self.grid.limits.lines(now.network.lodf(lost) * now.flows_mw[lost])
            lines, columns, moves = _beyond(moves, room)
            yield lines, now.states.rerouted[chosen[block]][columns], moves

    def _responded(
        self,
        now: Operation,
        events: Ints,
        lost: tuple[Ints, Ints, Floats],
        lines: Ints,
        room: Floats,
    ) -> Iterator[Moves]:
        """Running sums over the units, in the order in which they saturate, give every response."""
        if not len(events):
            return
        grid, response, case = self.grid, now.response, now.problem.case
        order, signs = response.rank.ravel().argsort(), np.array([[1.0], [-1.0]])
        given = (response.room_mw * signs[: len(response.room_mw)]).ravel()[order]
        pools = case.gen_bus[response.units], given, now.problem.response_limit_mw[response.units]
        start, split, end, signals, missing = (
            values[events]
            for values in (
                response.start, response.split, response.end, response.signals, response.missing_mw
            )
        )  # fmt: skip
        chosen = np.zeros(len(response.signals), dtype=bool)
        chosen[events] = True
        owners, lost_at, lost_mw = (values[chosen[lost[0]]] for values in lost)
        starts = np.append(owners.searchsorted(events), len(owners))
        for part, slots in grid.slots(lines):
            spare = np.ascontiguousarray(room[:, part])
            if grid.network.compiled and now.states.islands == 1:
                from solvers.kernels import responded

                absorbed = grid.kept[slots] @ now.shares if missing.any() else np.zeros(len(part))
                spans, losses = (start, split, end, signals), (starts, lost_at, lost_mw)
                found = responded(
                    grid.kept, slots, spare, pools, spans, losses, (absorbed, missing)
                )
            else:
                rows = grid.kept[slots].T
                sums, at_units = np.zeros((2, len(given) + 1, len(part))), rows[pools[0]]
                for running, amounts in zip(sums, pools[1:], strict=True):
                    np.cumsum(at_units * amounts[:, None], axis=0, out=running[1:])
                moves = sums[0, split] - sums[0, start]
                moves += signals[:, None] * (sums[1, end] - sums[1, split])
                moves -= np.add.reduceat(rows[lost_at] * lost_mw[:, None], starts[:-1])
                if missing.any():
                    absorbed = now.states.by_island(now.shares).T @ rows
                    moves += missing[:, None] * absorbed[now.states.event_island[events]]
                found = _beyond(moves.T, spare)
            yield part[found[0]], now.states.event_state[events[found[1]]], found[2]


def _losses(now: Operation) -> tuple[Ints, Ints, Floats]:
    """Event, bus and MW of all that is lost, in order of event. A lost unit's share of the response
    is lost with it, so that sums over its whole pool can be used."""
    case, response, units, dead = now.problem.case, now.response, *(
        now.states.lost_units, now.states.dead_buses
    )  # fmt: skip
    signals, room = response.signals[units.owners], response.room_mw
    asked = np.abs(signals) * now.problem.response_limit_mw[units.values]
    own = np.sign(signals) * np.minimum(asked, room[response.direction[units.owners], units.values])
    lost = units.owners, case.gen_bus[units.values], now.dispatch_mw[units.values] + own
    if not len(dead.values):
        return lost
    rest = now.injection_mw - np.bincount(case.gen_bus, now.dispatch_mw, case.buses)
    cut_off = dead.owners, dead.values, rest[dead.values]
    events, buses, mw = map(np.concatenate, zip(lost, cut_off, strict=True))
    order = events.argsort(kind="stable")
    return events[order], buses[order], mw[order]


def _room(flows: Floats, limits: Floats, margin: float) -> tuple[Floats, Floats]:
    """The excess (2, lines) over each side, and how far the flow may move before it is listed."""
    excess = np.array([limits[0] - flows, flows - limits[1]])
    room = _NOISE_MW - excess
    if margin:
        room -= margin * np.minimum(np.abs(limits), 1e12)
    return excess, room


def _beyond(moves: Floats, room: Floats) -> tuple[Ints, Ints, Floats]:
    beyond = (moves > room[1, :, None]) | (moves < -room[0, :, None])
    lines, columns = np.divmod(beyond.ravel().nonzero()[0], moves.shape[1])
    return lines, columns, moves[lines, columns]
