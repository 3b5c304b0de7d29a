"""The working CCGA. With a distance as the instance's objective, it is FR-CCGA."""

from collections.abc import Sequence

from solvers.branching import Branching, Pair
from solvers.cuts import Cut
from solvers.lp import INF
from solvers.master import Master
from solvers.milp import solve_milp
from solvers.relaxation import Relaxed, examine
from solvers.search import Search
from solvers.tree import branch_and_bound

_NEW_BINARIES = 10  # a round
_PATIENCE = 15  # rounds of the root LP before it may give way to the descent
_STALLED = 0.05  # of the gap, gained in three rounds


def ccga(search: Search, cuts: Sequence[Cut] = ()) -> None:
    """Work until the search's gap is proven, or a limit is reached. `cuts` are a head start."""
    master, root = bound_and_descend(search, cuts)
    if root is None or search.proven:
        return
    if search.settings.backend == "tree":
        branch_and_bound(master, search, root)
    else:
        milp_rounds(master, search, root)


def bound_and_descend(search: Search, cuts: Sequence[Cut] = ()) -> tuple[Master, Relaxed | None]:
    """The LP bound, and a descent from its point. There is no point if the LP is infeasible.

    Where the bound is slow to converge, the descent does not wait for it.
    """
    instance, master = search.instance, Master(search.instance, search.value)
    if cuts and search.best:
        master.add_cuts(cuts, instance.screen(search.best.point, outages=False).now)
    bounds: list[float] = []
    root, descended = None, not len(instance.events)  # with no response, the LP is exact
    while root is None or root.grew:
        if (solution := master.solve()) is None:
            search.raise_bound(search.value)
            return master, None
        search.raise_bound(solution.value)
        bounds.append(solution.value)
        root = examine(master, search, solution, bool(root and root.screening.complete))
        search.bound_cuts = master.binding_cuts(solution)
        slow = len(bounds) >= _PATIENCE and root.screening.complete
        if slow and search.proven:
            break
        stalled = slow and bounds[-1] - bounds[-4] < _STALLED * (search.value - bounds[-1])
        if not descended and (stalled or not root.grew) and search.improves(solution.value):
            search.descend(root.point, cuts=search.bound_cuts if slow else ())
            master.narrow(search.value)
            descended = search.value < INF
    search.settle()
    return master, root


def milp_rounds(master: Master, search: Search, relaxed: Relaxed) -> None:
    """Algorithm 1, with a binary only for a pair that a solution has been seen to exploit."""
    branching = Branching(master)
    binaries: list[Pair] = []
    while not search.proven and search.nodes_left() > 0:
        if not relaxed.grew:
            most = len(binaries) + _NEW_BINARIES
            exploited = branching.exploited(relaxed.solution, relaxed.screening, most)
            fresh = [pair for pair in exploited if pair not in binaries][:_NEW_BINARIES]
            if not fresh and not branching.watch_more(relaxed.solution, relaxed.screening):
                return  # only the solver's tolerances are left to exploit
            binaries += fresh
        bound, solution = solve_milp(master.lp, binaries, search)  # line 3
        search.raise_bound(bound)
        if solution is None:
            return
        relaxed = examine(master, search, solution)  # lines 4 to 12
        search.descend(relaxed.point)
