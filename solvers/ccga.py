"""The working CCGA. With a distance as the instance's objective, it is FR-CCGA."""

from grid.arrays import Ints
from solvers.master import Master, Pair
from solvers.milp import solve_milp
from solvers.relaxation import Point, examine, offer, relax
from solvers.search import Search
from solvers.tree import branch_and_bound

_NEW_BINARIES = 10  # a round


def ccga(search: Search, cuts: Ints | None = None) -> None:
    """Work until the search's gap is proven, or a limit is reached. `cuts` are a head start."""
    master, root = bound_and_descend(search, cuts)
    if root is None:
        return
    if search.settings.backend == "tree":
        branch_and_bound(master, search, root)
    else:
        milp_rounds(master, search, root)


def bound_and_descend(search: Search, cuts: Ints | None = None) -> tuple[Master, Point | None]:
    """The LP bound, and a descent from its point. There is no point if the LP is infeasible."""
    master = Master(search.instance)
    if cuts is not None and search.best:
        dispatch = search.best.dispatch
        master.watch(cuts, dispatch, search.instance.screen(dispatch).signals)
    bound, root = relax(master, search, root=True)
    search.raise_bound(bound)
    if root:
        search.bound_cuts = master.binding_cuts(root.solution)
        if search.improves(bound):
            search.descend(root.dispatch)
    return master, root


def milp_rounds(master: Master, search: Search, point: Point) -> None:
    """Algorithm 1, with a binary only for a pair that a solution has been seen to exploit."""
    binaries: list[Pair] = []
    grew = False
    while not search.proven and search.nodes_left() > 0:
        if not grew:
            exploited = master.unsettled(
                point.solution, point.screening, len(binaries) + _NEW_BINARIES
            )
            fresh = [pair for pair in exploited if pair not in binaries][:_NEW_BINARIES]
            if not fresh:
                return  # only the solver's tolerances are left to exploit
            binaries += fresh
        bound, solution = solve_milp(master.lp, binaries, search)  # line 3
        search.raise_bound(bound)
        if solution is None:
            return
        point, grew = examine(master, solution)  # lines 4 to 11
        offer(master, search, point)  # line 12
        search.descend(point.dispatch)
