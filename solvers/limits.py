"""Line limits as linear rows, made on demand.

A cut is one limit: one direction of one line in one state. State 0 is the nominal one, then come
the generator outages, then the branch outages. A cut travels as a single integer.
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from grid.network import blocks
from grid.outage import Outage
from grid.problem import Problem


@dataclass(frozen=True, eq=False)
class LimitRows:
    """Cuts as weights @ output <= room, where output is each unit's in the cut's state."""

    weights: Floats  # (cuts, units)
    room: Floats  # (cuts,)
    outage: Ints  # (cuts,) position in the generator outages; -1 where the dispatch is unchanged


class Limits:
    """The optimisers' view of the network. It depends on no loads, so all instances share it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.network = problem.network()
        self._slot = np.full(problem.case.branches, -1)
        self._ptdf = np.empty((0, problem.case.units))
        self._centre = np.zeros(problem.case.branches)
        self._used = 0

    def encode(self, states: Ints | int, branches: Ints, flows: Floats) -> Ints:
        """The cuts against these flows."""
        return (states * self.problem.case.branches + branches) * 2 + (flows < 0)

    def decode(self, cuts: Ints) -> tuple[Ints, Ints, Floats]:
        """State, branch and direction (+1 or -1) of each cut."""
        states, branches = np.divmod(cuts // 2, self.problem.case.branches)
        return states, branches, 1.0 - 2.0 * (cuts % 2)

    def outage_of(self, state: int) -> Outage | None:
        units, branches = self.problem.gen_outages, self.problem.branch_outages
        if state == 0:
            return None
        if state <= len(units):
            return Outage("generator", int(units[state - 1]))
        return Outage("branch", int(branches[state - 1 - len(units)]))

    def ptdf(self, branches: Ints) -> Floats:
        """PTDF rows at the units' buses, less each row's median.

        Outputs always sum to the demand, so a constant can move from a row to its right-hand side.
        The median leaves a radial feeder's row with just the units behind it.
        """
        missing = branches[self._slot[branches] < 0]
        if len(missing):
            self._add(np.unique(missing))
        return self._ptdf[self._slot[branches]]

    def _add(self, branches: Ints) -> None:
        needed = self._used + len(branches)
        if needed > len(self._ptdf):
            grown = np.empty((min(2 * needed, len(self._slot)), self._ptdf.shape[1]))
            grown[: self._used] = self._ptdf[: self._used]
            self._ptdf = grown
        slots = np.arange(self._used, needed)
        for block in blocks(len(branches)):
            rows = self.network.ptdf(branches[block])[:, self.problem.case.gen_bus]
            centre = np.sort(rows, axis=1)[:, rows.shape[1] // 2]
            self._centre[branches[block]] = centre
            self._ptdf[slots[block]] = rows - centre[:, None]
        self._slot[branches], self._used = slots, needed

    def rows(self, cuts: Ints, idle_flows: Floats, demand: float) -> LimitRows:
        """The rows of these cuts for one instance."""
        problem = self.problem
        states, branches, signs = self.decode(cuts)
        weights = self.ptdf(branches)
        fixed = idle_flows[branches] + self._centre[branches] * demand
        after, lost, lodf = self._redistribution(states, branches)
        if len(after):
            weights[after] += lodf[:, None] * self.ptdf(lost)
            fixed[after] += lodf * (idle_flows[lost] + self._centre[lost] * demand)
        limit = np.where(states == 0, problem.limit_mw[branches], problem.outage_limit_mw[branches])
        outage = np.where(states <= len(problem.gen_outages), states - 1, -1)
        return LimitRows(signs[:, None] * weights, limit - signs * fixed, outage)

    def load_prices(self, cuts: Ints, duals: Floats) -> Floats:
        """Σ dual · d(room)/d(load), for each bus: what congestion adds to its price."""
        states, branches, signs = self.decode(cuts)
        after, lost, lodf = self._redistribution(states, branches)
        per_branch = np.zeros(self.problem.case.branches)
        np.add.at(per_branch, branches, signs * duals)
        np.add.at(per_branch, lost, lodf * (signs * duals)[after])
        return self.network.bus_prices(per_branch) - float(per_branch @ self._centre)

    def _redistribution(self, states: Ints, branches: Ints) -> tuple[Ints, Ints, Floats]:
        """Which cuts follow a branch outage, the branch that each loses, and its LODF."""
        first = len(self.problem.gen_outages) + 1
        after = np.flatnonzero(states >= first)
        lost = self.problem.branch_outages[states[after] - first]
        lodf = np.empty(len(after))
        for block in blocks(len(after)):
            factors = self.network.lodf(lost[block])
            lodf[block] = factors[branches[after[block]], np.arange(factors.shape[1])]
        return after, lost, lodf
