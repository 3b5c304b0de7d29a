"""Solve the master's LP, adding the rows that its solutions break until it has them all."""

from dataclasses import dataclass

from grid.arrays import Floats
from solvers.descent import Candidate
from solvers.lp import INF, Solution
from solvers.master import Master
from solvers.screening import Screening
from solvers.search import Search

_NEW_OUTAGES = 2  # a round; the paper adds one, and more than three made the large grids slower


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of the master, and how its dispatch really fares."""

    solution: Solution
    dispatch: Floats
    screening: Screening


def examine(master: Master, solution: Solution) -> tuple[Point, bool]:
    """Lines 4 to 11 of Algorithm 1. Returns the point, and whether the master grew."""
    dispatch = master.dispatch(solution)
    screening = master.instance.screen(dispatch)
    cuts = master.new_cuts(screening, _NEW_OUTAGES)
    grew = master.hold_hull(solution) | master.refine_costs(solution) | (len(cuts) > 0)
    master.watch(cuts, dispatch, screening.signals)
    return Point(solution, dispatch, screening), grew


def relax(master: Master, search: Search, root: bool = False) -> tuple[float, Point | None]:
    """The LP's bound and its point; no point if it is infeasible or, below the root, too dear."""
    while True:
        cutoff = INF if root else search.target
        solution = master.solve(cutoff)
        if solution is None:
            return cutoff, None
        if root:
            search.raise_bound(solution.value)
        point, grew = examine(master, solution)
        if not grew:
            offer(master, search, point)
            return solution.value, point


def offer(master: Master, search: Search, point: Point) -> None:
    """Put a point forward, in case it is secure as it stands."""
    value = master.instance.value(point.dispatch, point.screening)
    search.offer(Candidate(value, point.dispatch, master.binding_cuts(point.solution)), "ccga")
