"""A spanning tree with roots, and distances in it."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Flags, Ints, blank, unset
from ..runtime.graph import Graph
from ..runtime.kernels.jit import kernel


class Rooted(NamedTuple):
    order: Ints  # parents before children
    parent: Ints  # a root is its own
    edge: Ints  # to the parent
    depth: Ints
    jump: Ints  # an ancestor, spaced so that any other is reached in O(log n) steps


def root_tree(graph: Graph, tree: Flags) -> Rooted:
    """Search the flagged edges breadth first. Given all edges, this is a breadth-first tree."""
    count = graph.vertices
    rooted = Rooted(blank(count), blank(count), unset(count), unset(count), blank(count))
    _search(graph, tree, rooted)
    return rooted


def tree_distances(rooted: Rooted, pairs: Ints) -> Ints:
    """The paper's |T(v, w)| for each pair."""
    distance = np.empty(len(pairs), np.int64)
    _measure(rooted, pairs, distance)
    return distance


def tree_stretch(graph: Graph, tree: Flags) -> Ints:
    """|T(e)| for each edge. The sum is the paper's str(T)."""
    return tree_distances(root_tree(graph, tree), graph.ends)


@kernel
def _search(graph: Graph, tree: Flags, rooted: Rooted) -> None:
    order, parent, edge, depth, jump = rooted
    head = tail = 0
    for root in range(len(order)):
        if depth[root] != NONE:
            continue
        order[tail], parent[root], depth[root], jump[root] = root, root, 0, root
        tail += 1
        while head < tail:
            vertex = order[head]
            head += 1
            far = jump[vertex]
            even = depth[vertex] - depth[far] == depth[far] - depth[jump[far]]
            for slot in range(graph.start[vertex], graph.start[vertex + 1]):
                child = graph.neighbour[slot]
                if tree[graph.edge[slot]] and depth[child] == NONE:
                    parent[child], edge[child] = vertex, graph.edge[slot]
                    depth[child], jump[child] = depth[vertex] + 1, jump[far] if even else vertex
                    order[tail] = child
                    tail += 1


@kernel
def _measure(rooted: Rooted, pairs: Ints, distance: Ints) -> None:
    _, parent, _, depth, jump = rooted
    for k in range(len(pairs)):
        v, w = pairs[k, 0], pairs[k, 1]
        total = depth[v] + depth[w]
        if depth[v] < depth[w]:
            v, w = w, v
        while depth[v] > depth[w]:
            v = jump[v] if depth[jump[v]] >= depth[w] else parent[v]
        while v != w and depth[v] > 0:
            v, w = (parent[v], parent[w]) if jump[v] == jump[w] else (jump[v], jump[w])
        distance[k] = total - 2 * depth[v]
