"""Judge a dispatch in AC: solve the nominal state, then each outage's from there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from grid.ac.circuit import Circuit
from grid.ac.condensers import outages_in_ac
from grid.ac.findings import NOMINAL, AcFindings
from grid.ac.limits import Near, Tally
from grid.ac.newton import Flow, Newton, Start
from grid.ac.states import State, States, load_shares
from grid.case import Grid
from grid.check.graph import Graph
from grid.conditions import Conditions
from grid.held import NOT_SET, Held
from grid.problem import TOLERANCE_MW, Problem
from grid.support.arrays import Floats, totals
from grid.support.recent import Recent

LOSS_ALLOWANCE = 0.01
"""A dispatch covers its losses if it is within this share of them. The response makes up the rest,
so the DC check counts no surplus below it."""


@dataclass(frozen=True, eq=False)
class Losses:
    """Of the nominal state."""

    at_buses_mw: Floats  # half of each branch's at each end, and what voltages add to the loads
    dispatched_mw: Floats  # the same, scaled to what the dispatch gives beyond the load
    unmet_mw: float  # how far the dispatch is from covering them, beyond the allowance
    outputs_mw: Floats  # (units,) with their response
    factors: Floats  # (buses,) what a MW more load loses, beyond its island's load-weighted mean


@dataclass(frozen=True, eq=False)
class AcVerdict:
    """The findings, and what it takes to do better."""

    findings: AcFindings
    losses: Losses | None  # None if the nominal state has no solution
    near: Near
    calls_mw: dict[int, tuple[float, float]]  # by each solved state's code: its response and losses


class AcChecker:
    """Checks dispatches for one problem, under any conditions."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._circuit = problem, Circuit(problem.case)
        self._newton = Newton(self._circuit)
        self._prepared = False
        self._graphs: Recent[bytes, Graph] = Recent(4)

    def prepare(self) -> None:
        """Load the compiled loops now, so that no instance's time includes that."""
        if not self._prepared:
            case, self._prepared = self.problem.case, True
            graph, nothing = self._graph(case), np.zeros(case.buses)
            given = case.load_mw, np.zeros(case.units), None, case.shift_deg, nothing
            state = States(self._circuit, graph, self.problem, *given).nominal
            self._newton.prepare(state, self._starts(nothing, graph.islands)[0])

    def check(
        self,
        conditions: Conditions,
        dispatch_mw: Floats,
        held: Held = NOT_SET,
        meanwhile: Callable[[], object] = tuple,
    ) -> AcVerdict:
        """`meanwhile` is called after each state, and may raise to give the check up."""
        problem, losses = self.problem.under(conditions), None
        tally = Tally(problem, self._circuit.ac.voltage_range_pu)
        for code, state, flow in self.flows(problem, conditions.loads_mw, dispatch_mw, held):
            tally.add(code, state, flow)
            if code == NOMINAL and flow:
                losses = self._losses(problem, conditions.loads_mw, dispatch_mw, state, flow)
            meanwhile()
        return AcVerdict(tally.findings(), losses, tally.near(), tally.calls_mw)

    def flows(
        self, problem: Problem, loads_mw: Floats, dispatch_mw: Floats, held: Held = NOT_SET
    ) -> Iterator[tuple[int, State, Flow | None]]:
        """Each state by its code, with its solution. `problem` has the conditions in it."""
        states, nominal = self._nominal(problem, loads_mw, dispatch_mw, held)
        yield NOMINAL, states.nominal, nominal
        if nominal is None:
            return
        for outage in outages_in_ac(problem):
            state = states.after(outage)
            yield outage.code(problem.case), state, self._newton.solve(state, nominal)

    def _nominal(
        self, problem: Problem, loads_mw: Floats, dispatch_mw: Floats, held: Held
    ) -> tuple[States, Flow | None]:
        """Where an imbalance has a price the loads bear it, as in DC, but never the losses."""
        case, shift = problem.case, problem.case.shift_deg.copy()
        graph = self._graph(case)
        if held.shift_deg is not None:
            closed = case.shifter_branches >= 0
            shift[case.shifter_branches[closed]] = held.shift_deg[closed]
        shares = load_shares(loads_mw, graph.island)

        def short_of(unmet: Floats) -> States:
            given = loads_mw, dispatch_mw, held.dc_flow_mw, shift
            unmet_mw = shares * unmet[graph.island] * case.base_mva
            return States(self._circuit, graph, problem, *given, unmet_mw)

        states, priced = short_of(np.zeros(graph.islands)), problem.shortfall_penalty is not None
        drawn = states.nominal.drawn.real.sum(axis=0) * states.nominal.live
        lacking = totals(graph.island, drawn)
        injection = shares * lacking[graph.island] - drawn
        angles = self._circuit.first_angles(case.branches_on, shift, injection, graph.references)
        starts = self._starts(angles, graph.islands)
        if priced and (lacking > 0).any():
            states = short_of(lacking.clip(0.0))
        flow = self._newton.solve(states.nominal, *starts)
        if priced and flow and (spare := flow.extra < -self._allowance(flow)).any():
            states = short_of(lacking.clip(0.0) + flow.extra * spare)
            flow = self._newton.solve(states.nominal, flow)
        return states, flow

    def _graph(self, case: Grid) -> Graph:
        return self._graphs.get(case.branches_on.tobytes(), lambda: Graph(case, case.branches_on))

    def _starts(self, angles: Floats, islands: int) -> list[Start]:
        """From a DC power flow, and then from the case's own solution if it has one."""
        ac, buses = self._circuit.ac, len(angles)
        points = [np.column_stack([angles, np.ones(buses)])]
        own = np.column_stack([np.radians(ac.angle_deg), ac.voltage_pu])
        points += [own] * bool(np.isfinite(own).all() and own[:, 0].any())
        return [
            Start(point, np.zeros(buses, dtype=np.int64), np.zeros(islands)) for point in points
        ]

    def _allowance(self, flow: Flow) -> Floats:
        return LOSS_ALLOWANCE * np.abs(flow.losses) + TOLERANCE_MW / self.problem.case.base_mva

    def _losses(
        self, problem: Problem, loads_mw: Floats, dispatch_mw: Floats, state: State, flow: Flow
    ) -> Losses:
        case, island, volts = problem.case, state.island, flow.point[:, 1]
        halves = np.tile(flow.flows.real.sum(axis=0) / 2, 2)
        lost = totals(self._circuit.ends.ravel(), halves, case.buses)
        lost += (
            state.drawn[1].real * (volts - 1) + state.drawn[2].real * (volts**2 - 1)
        ) * state.live
        allowance = self._allowance(flow)
        outputs = dispatch_mw.copy()
        outputs[problem.response_limit_mw > 0] += flow.moves * case.base_mva
        delivery = self._newton.delivery(state, flow)
        mean = totals(island, delivery * load_shares(loads_mw, island))
        return Losses(
            at_buses_mw=lost * case.base_mva,
            dispatched_mw=lost * _covered(flow, allowance)[island] * case.base_mva,
            unmet_mw=float((np.abs(flow.extra) - allowance).clip(0.0).sum() * case.base_mva),
            outputs_mw=outputs,
            factors=delivery / mean[island] - 1,
        )


def _covered(flow: Flow, allowance: Floats) -> Floats:
    """The share of each island's losses that the dispatch gives. What is beyond is a surplus."""
    given = np.where(flow.extra < -allowance, flow.losses, flow.losses - flow.extra)
    share = np.divide(given, flow.losses, out=np.zeros(len(given)), where=given * flow.losses > 0)
    return np.minimum(share, 1 + allowance / np.maximum(np.abs(flow.losses), 1e-12))
