"""Questions about the grid as a graph."""

import numpy as np

from grid.arrays import Bools
from grid.case import Grid


def bridges(case: Grid, conducting: Bools) -> Bools:
    """Mark the branches whose loss splits the grid. One of two parallel branches is no bridge."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(case.buses)]
    for branch in np.flatnonzero(conducting).tolist():
        start, end = int(case.from_bus[branch]), int(case.to_bus[branch])
        neighbours[start].append((end, branch))
        neighbours[end].append((start, branch))

    # Depth-first search with an explicit stack: feeders run deeper than Python's recursion limit.
    is_bridge = np.zeros(case.branches, dtype=bool)
    depth = [-1] * case.buses
    highest_reach = [0] * case.buses
    depth[0] = 0
    stack = [(0, -1, iter(neighbours[0]))]
    while stack:
        bus, entered_by, remaining = stack[-1]
        for other, branch in remaining:
            if depth[other] < 0:
                depth[other] = highest_reach[other] = depth[bus] + 1
                stack.append((other, branch, iter(neighbours[other])))
                break
            if branch != entered_by:
                highest_reach[bus] = min(highest_reach[bus], depth[other])
        else:
            stack.pop()
            if stack:
                parent = stack[-1][0]
                is_bridge[entered_by] = highest_reach[bus] > depth[parent]
                highest_reach[parent] = min(highest_reach[parent], highest_reach[bus])
    return is_bridge
