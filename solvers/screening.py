"""Find the line limits that a dispatch breaks, in every state: lines 4 to 8 of Algorithm 1."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from grid.network import blocks
from grid.response import output_changes, response_signals
from solvers.limits import Limits

BREACH_MW = 1e-4
"""The optimisers chase breaches down to this size, far inside the checker's tolerance."""


@dataclass(frozen=True, eq=False)
class Screening:
    """Cuts that are broken or nearly so, worst first."""

    cuts: Ints
    excess_mw: Floats
    signals: Floats  # n_s for each generator outage

    @property
    def overload_mw(self) -> float:
        return float(np.maximum(self.excess_mw, 0.0).sum())

    @property
    def clean(self) -> bool:
        return not len(self.cuts) or bool(self.excess_mw[0] <= BREACH_MW)


class Screen:
    """Screens dispatches that lie within their units' limits."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.problem = limits.problem
        self.rise_mw, self.fall_mw = self._largest_swings()

    def _largest_swings(self) -> tuple[Floats, Floats]:
        """The most that any generator outage can add to each flow, and take from it.

        The change is Σ_i (P_li - c) δ_i - (P_ls - c) g_s for any c, as the responses δ sum to g_s.
        Bound each δ_i by r_i and g_s by Pmax_s, and take the best of a few values of c.
        """
        problem = self.problem
        swings = np.zeros((2, problem.case.branches))
        if not len(problem.gen_outages):
            return swings[0], swings[1]
        ptdf, limit = self.limits.network.unit_ptdf(), problem.response_limit_mw
        size = np.minimum(problem.case.pmax_mw[problem.gen_outages], limit.sum())
        for block in blocks(len(ptdf)):
            for side, rows in enumerate((ptdf[block], -ptdf[block])):
                mean = rows @ limit / max(limit.sum(), 1e-9)
                bounds = []
                for centre in (mean, rows.max(axis=1), np.median(rows, axis=1)):
                    shifted = rows - centre[:, None]
                    loss = (-shifted[:, problem.gen_outages] * size).max(axis=1, initial=0.0)
                    bounds.append(np.maximum(shifted, 0.0) @ limit + loss)
                swings[side, block] = np.min(bounds, axis=0)
        return swings[0], swings[1]

    def __call__(self, loads_mw: Floats, dispatch: Floats, margin: float = 0.0) -> Screening:
        """Screen every state. `margin` also takes in flows within that fraction of their limit."""
        problem, limits = self.problem, self.limits
        flows = limits.network.flows(loads_mw, dispatch)
        found: list[tuple[Ints, Floats]] = []

        def collect(first_state: int, branches: Ints, after: Floats, limit: Floats) -> None:
            places = np.flatnonzero(np.abs(after) > limit * (1 - margin))
            states, columns = np.divmod(places, len(branches))
            flow = after.ravel()[places]
            cuts = limits.encode(first_state + states, branches[columns], flow)
            found.append((cuts, np.abs(flow) - limit[columns]))

        every = np.arange(problem.case.branches)
        collect(0, every, flows, problem.limit_mw)
        signals = np.zeros(0)
        if len(problem.gen_outages):
            state = (dispatch, problem.case.pmax_mw, problem.response_limit_mw, problem.gen_outages)
            signals = response_signals(*state)
            reach = np.maximum(flows + self.rise_mw, self.fall_mw - flows)
            near = np.flatnonzero(reach > problem.outage_limit_mw * (1 - margin))
            if len(near):
                after = output_changes(*state, signals) @ limits.ptdf(near).T
                after += flows[near]
                collect(1, near, after, problem.outage_limit_mw[near])
        for block in blocks(len(problem.branch_outages)):
            lost = problem.branch_outages[block]
            after = flows + (limits.network.lodf(lost) * flows[lost]).T
            first = 1 + len(problem.gen_outages) + block.start
            collect(first, every, after, problem.outage_limit_mw)

        cuts, excess = (np.concatenate(part) for part in zip(*found, strict=True))
        order = np.argsort(-excess, kind="stable")
        return Screening(cuts[order], excess[order], signals)
