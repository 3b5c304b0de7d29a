"""Algorithm 1."""

from grid.arrays import Ints
from solvers.master import Master
from solvers.relaxation import relax
from solvers.search import Search
from solvers.tree import branch_and_bound


def ccga(search: Search, cuts: Ints | None = None) -> None:
    master = Master(search.instance)
    if cuts is not None and search.best:
        g = search.best.dispatch
        master.watch(cuts, g, search.instance.screen(g).signals)
    bound, root = relax(master, search, root=True)
    search.raise_bound(bound)
    if root is None or search.proven:
        return
    search.bound_cuts = master.binding_cuts(root.solution)
    search.descend(root.dispatch)
    branch_and_bound(master, search, root)
