"""Solve the master's LP, adding the line limits that it breaks until it has them all."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from solvers.descent import Candidate
from solvers.lp import Solution
from solvers.master import Master
from solvers.search import Search


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A bound, and the point that gave it. `open` where that point is not the answer."""

    bound: float
    open: bool = False
    solution: Solution | None = None
    dispatch: Floats | None = None
    cuts: Ints | None = None
    broken: Ints | None = None


def relax(master: Master, search: Search, root: bool = False) -> Relaxed:
    instance = master.instance
    while True:
        cutoff = search.target
        solution = master.solve(cutoff)
        if solution is None:
            return Relaxed(cutoff)
        dispatch = master.dispatch(solution)
        screening = instance.screen(dispatch)
        if root:
            search.raise_bound(solution.value)
        cuts = master.new_cuts(screening)
        if not (master.refine_costs(solution, 1e-9) or len(cuts)):
            break
        master.watch(cuts)
    binding = master.binding_cuts(solution)
    search.offer(Candidate(instance.value(dispatch, screening), dispatch, binding), "ccga")
    return Relaxed(solution.value, True, solution, dispatch, binding, screening.cuts[screening.excess_mw > 1e-4])
