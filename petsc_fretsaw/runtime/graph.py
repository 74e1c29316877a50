"""An undirected graph, as edges and as adjacency lists."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .arrays import Ints, blank
from .kernels.jit import kernel


class Graph(NamedTuple):
    """Edge `e` joins `ends[e]`. Vertex `v` has the slots `start[v]` up to `start[v + 1]`."""

    ends: Ints  # (edges, 2)
    start: Ints
    neighbour: Ints  # per slot
    edge: Ints  # per slot

    @property
    def vertices(self) -> int:
        return len(self.start) - 1


def graph_of(vertices: int, ends: Ints) -> Graph:
    """The graph on `vertices` vertices whose edges are the rows of `ends`."""
    ends = np.ascontiguousarray(ends, np.int32).reshape(-1, 2)
    graph = Graph(ends, np.zeros(vertices + 1, np.int32), blank(ends.size), blank(ends.size))
    _list_neighbours(graph)
    return graph


def group_by(labels: Ints, count: int) -> tuple[Ints, Ints]:
    """A stable counting sort: where each label starts, and the items in order of label."""
    start, members = np.zeros(count + 1, np.int32), blank(len(labels))
    _sort_by_label(labels, start, members)
    return start, members


def distinct_pairs(pairs: Ints) -> tuple[Ints, Ints]:
    """The distinct unordered pairs, sorted, lower joint first; and each given pair's number."""
    low, high = pairs.min(axis=1).astype(np.int64), pairs.max(axis=1)
    base = int(high.max(initial=0)) + 1
    keys, number = np.unique(low * base + high, return_inverse=True)
    return np.column_stack(np.divmod(keys, base)), number


def components(vertices: int, ends: Ints) -> Ints:
    links = sp.coo_matrix((np.ones(len(ends), bool), (ends[:, 0], ends[:, 1])), (vertices,) * 2)
    return connected_components(links, directed=False)[1].astype(np.int32)


@kernel
def _list_neighbours(graph: Graph) -> None:
    ends, start, neighbour, edge = graph
    for e in range(len(ends)):
        start[ends[e, 0]] += 1
        start[ends[e, 1]] += 1
    for vertex in range(1, len(start)):
        start[vertex] += start[vertex - 1]
    for e in range(len(ends) - 1, -1, -1):
        for side in range(2):
            vertex = ends[e, side]
            start[vertex] -= 1
            neighbour[start[vertex]] = ends[e, 1 - side]
            edge[start[vertex]] = e


@kernel
def _sort_by_label(labels: Ints, start: Ints, members: Ints) -> None:
    for item in range(len(labels)):
        start[labels[item]] += 1
    for label in range(1, len(start)):
        start[label] += start[label - 1]
    for item in range(len(labels) - 1, -1, -1):
        start[labels[item]] -= 1
        members[start[labels[item]]] = item
