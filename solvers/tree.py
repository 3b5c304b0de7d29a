"""Branch and bound on the live master: one tree, with rows added as its nodes break them."""

import heapq
from dataclasses import dataclass, field

from solvers.branching import Branching, Side
from solvers.lp import INF
from solvers.master import Master
from solvers.relaxation import Relaxed, relax
from solvers.search import Search

_DESCEND = 32  # from nodes 1, 2, 4, 8 and 16, then at this interval


@dataclass(order=True)
class Node:
    """The dispatches for which these rows are tight. None of them costs less than `bound`."""

    bound: float
    tight: frozenset[Side] = field(compare=False)


def branch_and_bound(master: Master, search: Search, root: Relaxed) -> None:
    """Raise the bound until it proves the gap or the node limit is spent. Best bound first."""
    branching, applied = Branching(master), frozenset[Side]()
    pending = _split(branching, root, Node(root.solution.value, applied))
    finished = INF  # the least bound of any part of the tree that needs no more work
    while pending and search.nodes_left() > 0 and not search.proven:
        node = heapq.heappop(pending)
        for side in sorted(applied ^ node.tight, key=lambda side: side.row):
            master.lp.bound_row(side.row, side.rhs if side in node.tight else -INF, side.rhs)
        applied = node.tight
        nodes = search.effort.nodes = search.effort.nodes + 1
        bound, relaxed = relax(master, search)
        node.bound = max(node.bound, bound)
        if relaxed and (nodes.bit_count() == 1 or nodes % _DESCEND == 0):
            search.descend(relaxed.point)
        search.settle()
        children = (
            _split(branching, relaxed, node) if relaxed and node.bound < search.target else []
        )
        for child in children:
            heapq.heappush(pending, child)
        if not children:
            finished = min(finished, node.bound)
        search.raise_bound(min(finished, pending[0].bound) if pending else finished)


def _split(branching: Branching, relaxed: Relaxed, node: Node) -> list[Node]:
    pairs = branching.exploited(relaxed.solution, relaxed.screening, 1)
    if pairs and not node.tight.intersection(pairs[0]):
        return [Node(node.bound, node.tight | {side}) for side in pairs[0]]
    if relaxed.grew or branching.watch_more(relaxed.solution, relaxed.screening):
        return [node]
    return []  # rounding alone keeps the point from being exact; its bound stands as it is
