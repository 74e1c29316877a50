"""An order of elimination, and the size of the factor that it gives."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import NONE, Ints, blank, unset
from ...runtime.graph import Graph, group_by
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.tiles import index_at


class Pivots(NamedTuple):
    """Groups of nodes that are eliminated together. One more group holds the outer nodes."""

    group: Ints  # per node
    parent: Ints  # per group, as are the rest
    size: Ints
    below: Ints  # the rows under its own
    outer: Ints  # those of them that are outer
    ordering: str = "minimum fill"  # of the largest separators, for -ksp_view

    def outer_nodes(self) -> int:
        return len(self.group) - int(self.size.sum())

    def blocks(self) -> float:
        return float(np.sum(self.size * (self.below + self.size / 2)))

    def operations(self, b: int) -> float:
        return count_operations(self.size, self.below, b)


def all_outer(nodes: int) -> Pivots:
    none = blank(0)
    return Pivots(np.zeros(nodes, np.int32), none, none, none, none, "the coarse solver")


def count_operations(size: Ints, below: Ints, b: int) -> float:
    """Of fronts with so many pivots, and so many rows below them."""
    size, below = size.astype(float), below.astype(float)
    return float(np.sum(size * (below * (below + size) + size * size / 3)) * b**3)


def count_pivots(graph: Graph, weight: Ints, group: Ints) -> Pivots:
    """`group` is NONE for outer nodes. A node counts `weight` times; once if that is empty."""
    groups = int(group.max(initial=NONE)) + 1
    group = np.where(group == NONE, np.int32(groups), group)
    start, order = group_by(group, groups + 1)
    parent, seen, below = unset(groups), unset(groups), np.zeros(groups, np.int64)
    climb(graph, weight, order[: start[-2]], group, parent, seen, below, blank(0))
    inner = below.copy()
    climb(graph, weight, order[start[-2] :], group, parent, seen, below, blank(0))
    size = np.bincount(group, weight, groups + 1) if len(weight) else np.diff(start)
    return Pivots(group, parent, size[:-1].astype(np.int32), below, below - inner)


@kernel
def climb(
    graph: Graph,
    weight: Ints,
    order: Ints,
    front: Ints,
    parent: Ints,
    seen: Ints,
    cursor: Ints,
    rows: Ints,
) -> None:
    """Row by row, climb the tree from each entry: the fronts on the way hold that row.

    This finds the parents. With no `rows`, `cursor` counts each front's rows below its own.
    """
    filling = len(rows) > 0
    for row in range(len(order)):
        node = index_at(order, row)
        own, amount = index_at(front, node), weight[node] if len(weight) else 1
        if filling and own < len(parent):
            rows[cursor[own]] = row
            cursor[own] += 1
        for slot in range(index_at(graph.start, node), index_at(graph.start, node + 1)):
            f = np.uint32(index_at(front, index_at(graph.neighbour, slot)))
            while f < own and seen[f] != node:
                seen[f] = node
                if filling:
                    rows[np.uint64(cursor[f])] = row
                cursor[f] += amount
                if parent[f] == NONE:
                    parent[f] = own
                f = np.uint32(parent[f])
