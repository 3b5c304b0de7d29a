"""One dispatch as the data of a power flow, with no outage and after each. All is per unit."""

from dataclasses import dataclass, replace

import numpy as np

from grid.ac.circuit import Circuit, Complexes
from grid.check.graph import Graph
from grid.outage import Outage
from grid.problem import Problem
from grid.support.arrays import Bools, Floats, Ints, totals


@dataclass(frozen=True, eq=False)
class State:
    """What is given in one power flow."""

    admittance: Complexes
    closed: Bools  # (branches,)
    live: Bools  # (buses,)
    island: Ints
    references: Ints  # (islands,) a live bus of each, if it has one
    drawn: Complexes  # (3, buses): loads less outputs, in the parts that go with 1, V and V²
    on_loads: Floats  # each bus's share of what its island's units cannot give
    held: Ints  # the bus whose voltage each one holds; -1 for none
    held_slot: Ints
    setpoint: Floats
    mvar_limits: Floats  # (2, buses)
    unit_bus: Ints  # these four are of the units that can respond
    unit_island: Ints
    response_limit: Floats
    room: Floats  # (2, units) upwards and downwards


class States:
    """`problem` has the instance's conditions in it. `unmet_mw` is taken off each bus's load."""

    def __init__(
        self,
        circuit: Circuit,
        graph: Graph,
        problem: Problem,
        loads_mw: Floats,
        dispatch_mw: Floats,
        dc_flow_mw: Floats | None,
        shift_deg: Floats,
        unmet_mw: Floats,
    ) -> None:
        self._circuit, self._graph, self._problem = circuit, graph, problem
        case, ac = problem.case, circuit.ac
        self._dispatch_mw, self._loads_mw = dispatch_mw[: case.first_shed], loads_mw
        served = loads_mw - unmet_mw
        if case.shed_price is not None:
            served = served - dispatch_mw[case.first_shed :]
        self._drawn = _loads(circuit, loads_mw, served)
        self._sent = np.zeros((2, 0))
        if lines := case.dc_lines:
            self._sent = lines.injections_mw(
                lines.scheduled_mw if dc_flow_mw is None else dc_flow_mw
            )
            scheduled = lines.injections_mw(lines.scheduled_mw)
            self._drawn[0] += totals(lines.ends.ravel(), scheduled.ravel(), case.buses)

        rows = case.gen_rows[: case.generators] - 1
        self._mvar_limits, self._setpoint = ac.gen_range_mvar[rows].T, ac.gen_voltage_pu[rows]
        self._holds = (circuit.regulated >= 0) & (self._mvar_limits[1] > self._mvar_limits[0])
        fixed = np.where(circuit.regulated >= 0, self._mvar_limits[0], ac.gen_mvar[rows])
        self._fixed_mvar = np.where(self._holds, 0.0, fixed)
        self._responding = units = np.flatnonzero(problem.response_limit_mw > 0)
        room = np.array([case.pmax_mw - dispatch_mw, dispatch_mw - case.pmin_mw])
        self._room = np.ascontiguousarray(room[:, units].clip(0.0)) / case.base_mva
        self._admittance = circuit.admittances(shift_deg)

        # An island with nothing to give or to take has no voltage, and needs none.
        busy: Floats = np.abs(served) + np.abs(case.fixed_load_mw - ac.shunt_mw)
        busy += totals(
            case.gen_bus[: case.generators],
            case.units_on[: case.generators].astype(float),
            case.buses,
        )
        busy += totals(case.gen_bus, np.abs(dispatch_mw), case.buses)
        if lines:
            busy += totals(lines.ends.ravel(), np.abs(self._sent).ravel(), case.buses)
        live = (totals(graph.island, busy) > 0)[graph.island]
        self.nominal = self._state(case.branches_on, live, case.units_on[: case.first_shed])

    def after(self, outage: Outage) -> State:
        case, nominal = self._problem.case, self.nominal
        closed, lost = nominal.closed.copy(), np.array(outage.branches, dtype=np.int64)
        closed[lost] = False
        dead = self._graph.cut_off(lost)[0]
        if not (len(dead) or outage.units):
            return replace(nominal, closed=closed)
        live, runs = nominal.live.copy(), case.units_on[: case.first_shed].copy()
        live[dead] = runs[list(outage.units)] = False
        return self._state(closed, live, runs)

    def _state(self, closed: Bools, live: Bools, runs: Bools) -> State:
        case, circuit, island = self._problem.case, self._circuit, self._graph.island
        buses, base, at = case.buses, case.base_mva, case.gen_bus[: case.first_shed]
        runs = runs & live[at]
        generating = runs[: case.generators]
        drawn = self._drawn.copy()
        drawn[0] -= totals(at, self._dispatch_mw * runs, buses)
        drawn[0] -= 1j * totals(at[: case.generators], self._fixed_mvar * generating, buses)
        if lines := case.dc_lines:
            running = live[lines.ends].all(axis=0)
            drawn[0] -= totals(lines.ends.ravel(), (self._sent * running).ravel(), buses)
            if circuit.ac.converter_mvar is not None:
                stopped = np.setdiff1d(lines.ends[:, ~running], lines.ends[:, running])
                drawn[0, stopped] -= 1j * circuit.ac.converter_mvar[stopped]

        # Where units disagree on the bus to hold, or on its voltage, the first decides.
        holding = np.flatnonzero(self._holds & generating)
        holding = holding[live[circuit.regulated[holding]]][::-1]
        held, slot, wanted = np.full(buses, -1), np.zeros(buses, dtype=np.int64), np.ones(buses)
        held[at[holding]], slot[at[holding]] = (
            circuit.regulated[holding],
            circuit.held_slot[holding],
        )
        wanted[circuit.regulated[holding]] = self._setpoint[holding]
        limits = [totals(at[holding], side[holding], buses) for side in self._mvar_limits]

        references = self._graph.references.copy()
        for lacking in np.flatnonzero(~live[references]).tolist():
            references[lacking] = np.argmax((island == lacking) * (1 + live))
        units = self._responding
        return State(
            admittance=self._admittance,
            closed=closed & live[case.from_bus] & live[case.to_bus],
            live=live,
            island=island,
            references=references,
            drawn=drawn / base,
            on_loads=load_shares(self._loads_mw, island, live),
            held=held,
            held_slot=slot,
            setpoint=wanted[held],
            mvar_limits=np.array(limits) / base,
            unit_bus=at[units],
            unit_island=island[at[units]],
            response_limit=self._problem.response_limit_mw[units] / base,
            room=self._room * runs[units],
        )


def load_shares(loads_mw: Floats, island: Ints, live: Bools | bool = True) -> Floats:
    """Each bus's share of its island: by positive load, or evenly where there is none."""
    weights = (loads_mw.clip(0.0) + 1e-12) * live + 1e-30
    shares: Floats = weights / totals(island, weights)[island]
    return shares


def _loads(circuit: Circuit, loads_mw: Floats, served_mw: Floats) -> Complexes:
    """In MVA, with shunts. Qd scales with its bus's Pd, or with the whole load where that is 0."""
    case, ac = circuit.case, circuit.ac
    usual = case.load_mw.sum()
    scale = np.full(case.buses, loads_mw.sum() / usual if usual else 1.0)
    np.divide(served_mw, case.load_mw, out=scale, where=case.load_mw != 0)
    drawn = np.zeros((3, case.buses), dtype=complex)
    drawn[0] = served_mw + case.fixed_load_mw - ac.shunt_mw + 1j * scale * ac.load_mvar
    for power, part in ((1, ac.current_load), (2, ac.admittance_load)):
        if part is not None:
            drawn[power] = scale * (part[:, 0] + 1j * part[:, 1])
            drawn[0] -= drawn[power]
    drawn[2] += ac.shunt_mw - 1j * ac.shunt_mvar
    if ac.converter_mvar is not None:
        drawn[0] += 1j * ac.converter_mvar
    return drawn
