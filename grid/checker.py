"""The one judge of security. It has its own network and looks at every line in every state."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from grid.arrays import Floats
from grid.case import Grid
from grid.errors import InputError
from grid.network import KEPT_FACTORS, BranchOutages, blocks
from grid.outage import Outage
from grid.problem import TOLERANCE_MW, Problem
from grid.response import output_changes, response_signals

Kind = Literal["balance", "pmin", "pmax", "response", "line"]

_NOISE_MW = 1e-6


@dataclass(frozen=True)
class Violation:
    """One breached constraint. `element` is a branch for a line, a unit for pmin and pmax."""

    kind: Kind
    excess_mw: float
    outage: Outage | None = None
    element: int = -1

    def describe(self, case: Grid) -> str:
        amount = f"{self.excess_mw:,.2f} MW"
        state = f"after losing {self.outage.name(case)}" if self.outage else "with no outage"
        if self.kind == "balance":
            return f"generation and load differ by {amount}"
        if self.kind == "response":
            return f"{state}, the other units respond {amount} too little"
        if self.kind == "line":
            return f"{state}, {case.branch_name(self.element)} is overloaded by {amount}"
        side = "below its Pmin" if self.kind == "pmin" else "above its Pmax"
        return f"{case.unit_name(self.element)} is {amount} {side}"


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the checker found."""

    max_violation_mw: float
    worst: Violation | None  # the largest breach, even one within the tolerance
    violations: tuple[Violation, ...]  # the largest breaches beyond the tolerance, worst first
    violation_count: int  # all breaches beyond the tolerance, listed or not
    overload_mw: float  # summed over all lines and states: what soft limits charge for
    other_violation_mw: float  # the largest breach of anything but a line limit
    signals: Floats  # n_s for each generator outage
    flows_mw: Floats  # in the nominal state

    @property
    def secure(self) -> bool:
        return self.max_violation_mw <= TOLERANCE_MW


class Checker:
    """Checks dispatches for one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.network = network = problem.network()
        case = problem.case
        self._lost_units = [Outage("generator", i) for i in problem.gen_outages.tolist()]
        self._lost_branches = [Outage("branch", i) for i in problem.branch_outages.tolist()]
        self._ptdf = None
        if len(problem.gen_outages) and case.branches * case.units <= KEPT_FACTORS:
            self._ptdf = np.ascontiguousarray(network.unit_ptdf().T)
        self._branch_outages = BranchOutages(network, problem.branch_outages)

    def check(self, loads_mw: Floats, dispatch_mw: Floats, listed: int = 1000) -> Verdict:
        """Judge a dispatch (units,) for loads (buses,), listing at most `listed` violations."""
        problem, case = self.problem, self.problem.case
        require_vector("loads", loads_mw, case.buses)
        require_vector("dispatch", dispatch_mw, case.units)
        found = _Findings(listed)
        found.add("balance", np.abs([dispatch_mw.sum() - problem.demand_mw(loads_mw)]))
        found.add("pmin", case.pmin_mw - dispatch_mw)
        found.add("pmax", dispatch_mw - case.pmax_mw)
        flows = self.network.flows(loads_mw, dispatch_mw)
        found.add("line", np.abs(flows) - problem.limit_mw)

        signals, changes = self._respond(dispatch_mw)
        found.add("response", np.abs(changes.sum(axis=1, keepdims=True)), self._lost_units)
        for outages, after in self._outage_flows(flows, dispatch_mw, signals):
            excess = np.abs(after, out=after)
            excess -= problem.outage_limit_mw
            found.add("line", excess, outages)
        return found.verdict(signals, flows)

    def outage_flows(
        self, loads_mw: Floats, dispatch_mw: Floats
    ) -> Iterator[tuple[list[Outage], Floats]]:
        """Blocks of outages, generators first, with the flows (outages, branches) after each."""
        flows = self.network.flows(loads_mw, dispatch_mw)
        return self._outage_flows(flows, dispatch_mw, self._respond(dispatch_mw)[0])

    def _respond(self, dispatch: Floats) -> tuple[Floats, Floats]:
        problem = self.problem
        state = (dispatch, problem.case.pmax_mw, problem.response_limit_mw, problem.gen_outages)
        signals = response_signals(*state)
        return signals, output_changes(*state, signals)

    def _outage_flows(
        self, flows: Floats, dispatch: Floats, signals: Floats
    ) -> Iterator[tuple[list[Outage], Floats]]:
        for block, after in self._generator_outage_flows(flows, dispatch, signals):
            yield self._lost_units[block], after
        for block, after in self._branch_outages.flows(flows):
            yield self._lost_branches[block], after

    def _generator_outage_flows(
        self, flows: Floats, dispatch: Floats, signals: Floats
    ) -> Iterator[tuple[slice, Floats]]:
        case, lost, limit = (
            self.problem.case,
            self.problem.gen_outages,
            self.problem.response_limit_mw,
        )
        if self._ptdf is None:
            for block in blocks(len(lost)):
                changes = output_changes(dispatch, case.pmax_mw, limit, lost[block], signals[block])
                injection = np.zeros((case.buses, len(changes)))
                np.add.at(injection, case.gen_bus, changes.T)
                yield block, flows + self.network.transfer(injection).T
            return
        # Most units are at Pmax and give nothing, or saturate in no outage and so move as one.
        # Only the few in between need a row of their own in the product.
        headroom = np.maximum(case.pmax_mw - dispatch, 0.0)
        linear = headroom >= signals.max() * limit
        between = np.flatnonzero(~linear & (headroom > 0))
        shapes = np.vstack([flows, (limit * linear) @ self._ptdf, self._ptdf[between]])
        responses = np.minimum(signals[:, None] * limit[between], headroom[between])
        amounts = np.column_stack([np.ones(len(lost)), signals, responses])
        own = dispatch[lost] + np.minimum(signals * limit[lost], headroom[lost])
        for block in blocks(len(lost)):
            after = self._ptdf[lost[block]]
            after *= -own[block, None]
            after += amounts[block] @ shapes
            yield block, after


class _Findings:
    """Collects breaches, keeping only the largest so that a wild dispatch costs little memory."""

    def __init__(self, listed: int) -> None:
        self.listed = listed
        self.breaches: list[Violation] = []
        self.count = 0
        self.overload_mw = self.other_violation_mw = 0.0

    def add(self, kind: Kind, excess: Floats, outages: list[Outage] | None = None) -> None:
        """Take excesses shaped (elements,), or (outages, elements)."""
        flat = excess.ravel()
        places = np.flatnonzero(~(flat <= _NOISE_MW))  # written so that a NaN is a breach
        if not len(places):
            return
        amounts = np.where(np.isnan(flat[places]), np.inf, flat[places])
        self.count += int((amounts > TOLERANCE_MW).sum())
        if kind == "line":
            self.overload_mw += float(amounts.sum())
        else:
            self.other_violation_mw = float(amounts.max(initial=self.other_violation_mw))
        keep = max(self.listed, 1)
        for rank in np.argsort(-amounts, kind="stable")[:keep].tolist():
            state, element = divmod(int(places[rank]), excess.shape[-1])
            outage = outages[state] if outages else None
            element = -1 if kind in ("balance", "response") else element
            self.breaches.append(Violation(kind, float(amounts[rank]), outage, element))
        self.breaches = sorted(self.breaches, key=lambda breach: -breach.excess_mw)[:keep]

    def verdict(self, signals: Floats, flows: Floats) -> Verdict:
        worst = self.breaches[0] if self.breaches else None
        beyond = tuple(breach for breach in self.breaches if breach.excess_mw > TOLERANCE_MW)
        return Verdict(
            max_violation_mw=worst.excess_mw if worst else 0.0,
            worst=worst,
            violations=beyond[: self.listed],
            violation_count=self.count,
            overload_mw=self.overload_mw,
            other_violation_mw=self.other_violation_mw,
            signals=signals,
            flows_mw=flows,
        )


def require_vector(name: str, values: Floats, length: int) -> None:
    """Refuse anything but `length` finite numbers."""
    if values.shape != (length,):
        raise InputError(f"{name}: expected {length} numbers, got shape {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"{name}: entry {int(np.isfinite(values).argmin()) + 1} is not finite")
