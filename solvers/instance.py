"""One problem, one load vector and one objective: what every LP of a solve is built from."""

import time
from dataclasses import dataclass, field

import numpy as np

from grid.arrays import Floats, Ints
from grid.costs import Costs
from solvers.limits import LimitRows
from solvers.lp import OutOfTime
from solvers.screening import Screen, Screening


@dataclass
class Effort:
    """The clock and the counters of one solve."""

    time_limit: float | None = None
    started: float = field(default_factory=time.perf_counter)
    lp_solves: int = 0
    nodes: int = 0

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def seconds_left(self) -> float:
        """What remains of the time limit. Raises `OutOfTime` where nothing does."""
        left = np.inf if self.time_limit is None else self.time_limit - self.elapsed()
        if left <= 0:
            raise OutOfTime
        return left


class Instance:
    """Minimise `objective` over the secure dispatches for `loads_mw`."""

    def __init__(self, screen: Screen, loads_mw: Floats, objective: Costs, effort: Effort) -> None:
        self.problem = problem = screen.problem
        self.limits = screen.limits
        self.loads_mw, self.objective, self.effort = loads_mw, objective, effort
        self.demand_mw = problem.demand_mw(loads_mw)
        self.hard_limits = problem.overload_penalty is None
        self._screen = screen
        self._idle_flows = screen.limits.network.idle_flows(loads_mw)

    def screen(self, dispatch: Floats, margin: float = 0.0) -> Screening:
        return self._screen(self.loads_mw, dispatch, margin)

    def rows(self, cuts: Ints) -> LimitRows:
        return self.limits.rows(cuts, self._idle_flows, self.demand_mw)

    def value(self, dispatch: Floats, screening: Screening) -> float:
        """The objective of a balanced dispatch with enough reserve; inf where it is not allowed."""
        penalty = self.problem.overload_penalty
        if penalty is not None:
            return self.objective.total(dispatch) + penalty * screening.overload_mw
        return self.objective.total(dispatch) if screening.clean else np.inf


def distance_from(seed_mw: Floats) -> Costs:
    """FR-CCGA's objective, the L1 distance, written as the convex cost max(g - ġ, ġ - g)."""
    slope = np.tile([1.0, -1.0], (len(seed_mw), 1))
    return Costs(np.zeros(len(seed_mw)), slope, -slope * seed_mw[:, None])
