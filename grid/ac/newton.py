"""Newton's method for one state: its angles, its voltages, and what each island's units add."""

from dataclasses import dataclass, replace

import numpy as np

from grid.ac import kernels
from grid.ac.circuit import Circuit, Complexes
from grid.ac.factors import factors_for
from grid.ac.states import State
from grid.support.arrays import Floats, Ints, totals

TOLERANCE_PU = 1e-6
"""The largest error at any bus of a solved state: a ten-thousandth of a MW at the usual base."""

LEAST_VOLTAGE_PU = 0.3
"""Below this the steps are heading for a collapsed solution, or for none."""


@dataclass(frozen=True)
class Manner:
    """How boldly to go."""

    steps: int
    longest_step_pu: float
    switch_below_pu: float  # the error from which reactive limits are heeded
    switch_share: float  # of the furthest beyond its limit; the others may then not need theirs
    careful: bool  # with pivoting, and by the errors in current


QUICK = Manner(25, longest_step_pu=0.3, switch_below_pu=0.1, switch_share=0.0, careful=False)
CAREFUL = Manner(
    60, longest_step_pu=0.05, switch_below_pu=TOLERANCE_PU, switch_share=0.5, careful=True
)


@dataclass(frozen=True, eq=False)
class Start:
    """Where the steps begin."""

    point: Floats  # (buses, 2): angle and voltage
    side: Ints  # -1 or 1 where a bus is at its lowest or highest Mvar
    losses: Floats  # (islands,)


@dataclass(frozen=True, eq=False)
class Flow(Start):
    """A solved state, per unit."""

    flows: Complexes  # (2, branches) into each end
    extra: Floats  # (islands,) what balances load and losses, beyond the dispatch
    signal: Floats  # (islands,)
    moves: Floats  # of the units that can respond


class Newton:
    """Solves the states of one circuit. No result depends on what was solved before."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._values = circuit, np.zeros(len(circuit.indices))
        self._factors = {careful: factors_for(circuit, careful) for careful in (False, True)}

    def prepare(self, state: State, start: Start) -> None:
        """Take one step, which loads the compiled loops."""
        self._steps(state, start, replace(CAREFUL, steps=1, switch_below_pu=np.inf))

    def solve(self, state: State, *starts: Start) -> Flow | None:
        """From each start in turn: quickly, then carefully and with no bus at a limit."""
        for start in starts:
            if flow := self._steps(state, start, QUICK):
                return flow
            if flow := self._steps(
                state, Start(start.point, 0 * start.side, start.losses), CAREFUL
            ):
                return flow
        return None

    def delivery(self, state: State, flow: Flow) -> Floats:
        """What a MW more load at each bus takes to supply, up to a factor for each island."""
        right = np.zeros(2 * len(state.live))
        if not self._factorise(state, flow.point, flow.flows, flow.side, right):
            return np.ones(len(state.live))
        right[2 * state.references] = 1.0
        weights: Floats = self._factors[True].solve_transposed(right)[::2]
        return np.where(state.live, weights, 1.0)

    def _steps(self, state: State, start: Start, manner: Manner) -> Flow | None:
        ends, buses = self._circuit.ends, len(state.live)
        point, side = start.point.copy(), start.side * (state.held >= 0)
        lossless = totals(state.island, state.drawn.real.sum(axis=0) * state.live)
        extra = lossless + start.losses
        signal, moves = np.empty(len(extra)), np.empty(len(state.unit_bus))
        given, steps = np.empty(buses), np.empty((2, 2 * buses))
        flows, lacking = np.empty(ends.shape, dtype=complex), np.empty(buses, dtype=complex)
        units = state.unit_island, state.unit_bus, state.response_limit, state.room
        network = ends, state.closed, state.admittance, state.drawn
        holding, slope = (state.held, state.setpoint, state.mvar_limits, side), np.empty(buses)
        for _ in range(manner.steps):
            kernels.respond(
                extra, *units, state.on_loads, state.island, moves, signal, given, slope
            )
            kernels.mismatches(point, *network, given, flows, lacking)
            error = kernels.residuals(point, lacking, state.live, *holding, steps[0])
            if error == np.inf or point[:, 1].min() < LEAST_VOLTAGE_PU:
                return None
            near = error <= manner.switch_below_pu
            if near and kernels.switch_sides(point, lacking, *holding, manner.switch_share):
                kernels.residuals(point, lacking, state.live, *holding, steps[0])
            elif error <= TOLERANCE_PU:
                flow = Flow(point, side, extra - lossless, flows, extra, signal, moves)
                return flow if _every_island_is_held(state, side) else None
            steps[1, ::2], steps[1, 1::2] = slope, 0.0
            if not self._factorise(state, point, flows, side, steps[0] if manner.careful else None):
                return None
            solved = self._factors[manner.careful].solve(steps)
            kernels.advance(
                solved, state.references, state.island, manner.longest_step_pu, point, extra
            )
        return None

    def _factorise(
        self, state: State, point: Floats, flows: Complexes, side: Ints, errors: Floats | None
    ) -> bool:
        """Carefully, if it is given the errors. False if the Jacobian is singular."""
        circuit = self._circuit
        kernels.jacobian(
            *(point, circuit.ends, state.closed, state.admittance, state.drawn, flows),
            *(state.live, state.held, side, state.references),
            *(circuit.own_slots, circuit.across_slots, state.held_slot, self._values),
        )
        if errors is not None:
            kernels.by_currents(point, errors, state.held, side, circuit.own_slots, self._values)
        return self._factors[errors is not None].factorise(self._values)


def _every_island_is_held(state: State, side: Ints) -> bool:
    """With no bus that holds a voltage, the equations balance at one that the grid would leave."""
    held = np.zeros(len(state.references), dtype=bool)
    held[state.island[(state.held >= 0) & (side == 0)]] = True
    return bool(held[state.live[state.references]].all())
