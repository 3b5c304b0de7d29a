"""Branch and bound on the live master: one tree, with line limits added as its nodes break them."""

import heapq
from dataclasses import dataclass, field

from solvers.lp import INF, Solution
from solvers.master import Master, Pair
from solvers.relaxation import Relaxed, relax
from solvers.search import Search

Choices = dict[Pair, bool]  # True holds the pair's row tight, False holds its column at 0


@dataclass(order=True)
class Node:
    bound: float
    choices: Choices = field(compare=False)


def branch_and_bound(master: Master, search: Search, root: Relaxed) -> None:
    """Raise the bound until it proves the gap or the node limit is spent. Best bound first."""
    applied: Choices = {}
    pending = _children(master, root, Node(root.bound, {}))
    closed = INF  # the least bound of any part of the tree that is finished
    while pending and search.nodes_left() > 0 and not search.proven:
        node = heapq.heappop(pending)
        _apply(master, applied, node.choices)
        applied = node.choices
        search.effort.nodes += 1
        relaxed = relax(master, search)
        node.bound = max(node.bound, relaxed.bound)
        if relaxed.open and search.effort.nodes.bit_count() == 1:
            search.descend(relaxed.dispatch, relaxed.cuts)
        children = _children(master, relaxed, node) if node.bound < search.target else []
        for child in children:
            heapq.heappush(pending, child)
        if not children:
            closed = min(closed, node.bound)
        search.raise_bound(min(closed, pending[0].bound) if pending else closed)


def _children(master: Master, relaxed: Relaxed, node: Node) -> list[Node]:
    if not relaxed.open:
        return []
    pairs = [pair for pair in master.unsettled(relaxed.solution, relaxed.broken) if pair not in node.choices]
    return [Node(node.bound, {**node.choices, pair: tight}) for pair in pairs[:1] for tight in (False, True)]


def _apply(master: Master, before: Choices, after: Choices) -> None:
    for pair in before.keys() | after.keys():
        choice = after.get(pair)
        if choice != before.get(pair):
            master.lp.bound_column(pair.column, 0.0, 0.0 if choice is False else pair.column_max)
            master.lp.bound_row(pair.row, pair.rhs if choice else -INF, pair.rhs)
