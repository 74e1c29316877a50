"""LowCongestAugment, and the embedding pi that its proof builds."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Flags, Floats, Ints, blank, unset, with_room
from ..runtime.graph import Graph
from ..runtime.kernels.jit import kernel, step, wide
from .decomposition import Decomposition, decompose_rooted
from .embedding import Embedding
from .rooted import Rooted, root_tree, tree_distances


class Augmentation(NamedTuple):
    extra: Ints  # S, as edge numbers; an edge of the tree may be among them
    eta: Floats  # per edge
    pieces: Decomposition
    bridge: Ints  # per edge: the s_ij of its pair of pieces, or -1 if it lies within one


def low_congest_augment(graph: Graph, tree: Flags, psi: Embedding, k: int) -> Augmentation:
    """At most `k` edges that give the pairs of `psi` short, uncrowded paths, with the tree."""
    rooted = root_tree(graph, tree)
    length = tree_distances(rooted, graph.ends)
    eta = psi.per_edge(psi.per_path(length), len(length))
    pieces = decompose_rooted(rooted, graph.ends, eta, max(k // 3, 1))

    homes = pieces.home[graph.ends].astype(np.int64)
    between = np.flatnonzero(homes[:, 0] != homes[:, 1])
    pair = homes[between].min(axis=1) * len(pieces.top) + homes[between].max(axis=1)
    order = np.lexsort((length[between], pair))
    between = between[order]
    _, first, group = np.unique(pair[order], return_index=True, return_inverse=True)
    extra = between[first]
    bridge = unset(len(length))
    bridge[between] = extra[group]
    if len(extra) > k:
        # Only crossed braces can do this: they make the graph of pieces non-planar.
        lightest = np.argsort(np.bincount(group, eta[between]))[: len(extra) - k]
        bridge[between[np.isin(group, lightest)]] = NONE
        extra = np.delete(extra, lightest)
    return Augmentation(extra, eta, pieces, bridge)


def embed(graph: Graph, tree: Flags, psi: Embedding, augmentation: Augmentation) -> Embedding:
    """pi: each edge of psi's paths goes through the tree and its bridge; loops are erased."""
    rooted, count = root_tree(graph, tree), graph.vertices
    routes = augmentation.bridge, augmentation.pieces.home

    def attempt(room: int) -> Embedding | None:
        pi = Embedding(psi.pairs, np.zeros(len(psi.start), np.int64), blank(room))
        path = _Path(blank(count + 1), blank(count + 1), np.zeros(count, np.int32), blank(count))
        done = _reroute(graph.ends, rooted, psi, *routes, path, pi)
        return pi._replace(edges=pi.edges[: pi.start[-1]]) if done else None

    return with_room(8 * len(psi.edges), attempt)


class _Path(NamedTuple):
    vertices: Ints
    edges: Ints  # each leads to the vertex of the same number
    place: Ints  # per vertex: its number, if it is on the path
    descent: Ints


@step
def _advance(path: _Path, last: int, edge: int, vertex: int) -> int:
    if path.place[vertex] <= last and path.vertices[path.place[vertex]] == vertex:
        return path.place[vertex]
    path.vertices[last + 1], path.edges[last + 1], path.place[vertex] = vertex, edge, last + 1
    return last + 1


@step
def _follow_tree(rooted: Rooted, path: _Path, last: int, goal: int) -> int:
    here, count = path.vertices[last], 0
    while here != goal:
        if rooted.depth[here] >= rooted.depth[goal]:
            last = _advance(path, last, rooted.edge[here], rooted.parent[here])
            here = rooted.parent[here]
        else:
            path.descent[count], goal = goal, rooted.parent[goal]
            count += 1
    for k in range(count - 1, -1, -1):
        last = _advance(path, last, rooted.edge[path.descent[k]], path.descent[k])
    return last


@kernel
def _reroute(
    ends: Ints, rooted: Rooted, psi: Embedding, bridge: Ints, home: Ints, path: _Path, pi: Embedding
) -> bool:
    for z in range(len(psi.pairs)):
        here, last = psi.pairs[z, 0], wide(0)
        path.vertices[0], path.place[here] = here, 0
        for at in range(psi.start[z], psi.start[z + 1]):
            edge = psi.edges[at]
            crossing = bridge[edge]
            if crossing != NONE:
                near = 0 if home[ends[crossing, 0]] == home[here] else 1
                last = _follow_tree(rooted, path, last, ends[crossing, near])
                last = _advance(path, last, crossing, ends[crossing, 1 - near])
            here = ends[edge, 0] if ends[edge, 1] == here else ends[edge, 1]
            last = _follow_tree(rooted, path, last, here)
        pi.start[z + 1] = pi.start[z] + last
        if pi.start[z + 1] > len(pi.edges):
            return False
        for k in range(last):
            pi.edges[pi.start[z] + k] = path.edges[k + 1]
    return True
