"""Algorithm 1."""

from grid.arrays import Ints
from solvers.master import Master
from solvers.relaxation import relax
from solvers.search import Search
from solvers.tree import branch_and_bound


def ccga(search: Search, cuts: Ints | None = None) -> None:
    master = Master(search.instance)
    if cuts is not None:
        master.watch(cuts)
    root = relax(master, search, root=True)
    search.raise_bound(root.bound)
    if search.proven:
        return
    search.bound_cuts = root.cuts
    search.descend(root.dispatch, root.cuts)
    branch_and_bound(master, search, root)
