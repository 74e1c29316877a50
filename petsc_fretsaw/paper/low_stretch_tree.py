"""LowStretch: the star decomposition of Elkin, Emek, Spielman and Teng, for unit lengths.

This is their first variant, with a stretch of O(log^3 n), not the improved one.

A part of the graph is split into a ball around its centre and cones beyond it, each cone is
bridged to the ball, and every piece is split in turn.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Flags, Ints, blank, unset
from ..runtime.graph import Graph, components
from ..runtime.kernels.jit import kernel, step
from ..runtime.kernels.noise import random_bits
from .rooted import tree_stretch

_WIDE = 8.0
_DELTA = 1 / 3  # the ball's radius lies between this share of the part's and 1 minus it


class _Work(NamedTuple):
    part: Ints  # per vertex: the number of the part that it is in
    depth: Ints  # per vertex: its distance from that part's centre
    inward: Ints  # per vertex: an edge on a shortest path to the centre
    order: Ints  # the current part, by depth
    cone: Ints
    centres: Ints  # of the parts that are still to be split


def low_stretch(graph: Graph) -> Flags:
    """Which edges form the tree; a forest if the graph is not connected.

    The published epsilon gives the bound on the stretch, but thin cones. Wide ones have no bound,
    and a third of the stretch on a lattice. The better of the two trees keeps the bound.
    """
    published = 1 / (2 * np.log(graph.vertices + 6) / np.log(4 / 3))
    trees = [star_tree(graph, epsilon) for epsilon in (published, _WIDE)]
    return min(trees, key=lambda tree: int(tree_stretch(graph, tree).sum()))


def star_tree(graph: Graph, epsilon: float) -> Flags:
    """One recursive star decomposition. A split lengthens a radius by `1 + epsilon` at most."""
    count = graph.vertices
    part = components(count, graph.ends)
    work = _Work(part, unset(count), blank(count), blank(count), blank(count), blank(count))
    roots = np.unique(part, return_index=True)[1]
    work.centres[: len(roots)] = roots
    tree = np.zeros(len(graph.ends), bool)
    _decompose_stars(graph, work, len(roots), epsilon, tree)
    return tree


@step
def _explore(graph: Graph, work: _Work, centre: int) -> tuple[int, int]:
    """Breadth-first search of the centre's part. Returns its vertices and edges."""
    own = work.part[centre]
    work.order[0], work.depth[centre] = centre, 0
    head, size, degrees = 0, 1, 0
    while head < size:
        vertex = work.order[head]
        head += 1
        for slot in range(graph.start[vertex], graph.start[vertex + 1]):
            other = graph.neighbour[slot]
            if work.part[other] == own:
                degrees += 1
                if work.depth[other] == NONE:
                    work.depth[other], work.inward[other] = work.depth[vertex] + 1, graph.edge[slot]
                    work.order[size] = other
                    size += 1
    return size, degrees // 2


@step
def _ball_cut(graph: Graph, work: _Work, size: int, edges: int) -> int:
    """BallCut: the number of vertices in the first large ball whose boundary is cheap."""
    own, radius = work.part[work.order[0]], work.depth[work.order[size - 1]]
    price = np.log2(edges + 1) / ((1 - 2 * _DELTA) * radius)
    inside = degrees = 0
    for level in range(radius):
        boundary = 0
        while work.depth[work.order[inside]] == level:
            vertex = work.order[inside]
            inside += 1
            for slot in range(graph.start[vertex], graph.start[vertex + 1]):
                other = graph.neighbour[slot]
                if work.part[other] == own:
                    degrees += 1
                    boundary += work.depth[other] > level
        volume = (degrees + boundary) // 2
        if level + 1 > _DELTA * radius and boundary <= (volume + 1) * price:
            break
    return inside


@step
def _cone_cut(graph: Graph, work: _Work, apex: int, label: int, edges: int, width: float) -> None:
    """ConeCut: relabel the first cone whose boundary is cheap.

    Edges that lead away from the centre cost a cone nothing; each other edge adds 1 to its radius.
    """
    own = work.part[apex]
    work.cone[0], work.part[apex] = apex, label
    begin, size, degrees, last_boundary, core = 0, 1, 0, 0, NONE
    while True:
        head = begin
        while head < size:
            vertex = work.cone[head]
            head += 1
            for slot in range(graph.start[vertex], graph.start[vertex + 1]):
                other = graph.neighbour[slot]
                if work.part[other] == own and work.depth[other] > work.depth[vertex]:
                    work.part[other], work.cone[size] = label, other
                    size += 1
        boundary = 0
        for k in range(begin, size):
            for slot in range(graph.start[work.cone[k]], graph.start[work.cone[k] + 1]):
                boundary += work.part[graph.neighbour[slot]] == own
                degrees += work.part[graph.neighbour[slot]] == label
        # Earlier layers' boundary edges now lie inside, and were counted from this side only.
        degrees += last_boundary
        volume, last_boundary = degrees // 2 + boundary, boundary
        if core == NONE:
            core = volume - boundary
        mu = volume * np.log2(edges / core) if core else (volume + 1) * np.log2(edges + 1)
        if boundary == 0 or boundary <= mu / width:
            return
        for k in range(begin, head):
            for slot in range(graph.start[work.cone[k]], graph.start[work.cone[k] + 1]):
                other = graph.neighbour[slot]
                if work.part[other] == own:
                    work.part[other], work.cone[size] = label, other
                    size += 1
        begin = head


@kernel
def _decompose_stars(graph: Graph, work: _Work, waiting: int, epsilon: float, tree: Flags) -> None:
    parts = waiting
    while waiting:
        waiting -= 1
        centre = work.centres[waiting]
        size, edges = _explore(graph, work, centre)
        if edges == size - 1:
            for k in range(1, size):
                tree[work.inward[work.order[k]]] = True
            continue
        own, radius = work.part[centre], work.depth[work.order[size - 1]]
        ball = _ball_cut(graph, work, size, edges)
        for k in range(ball):
            work.part[work.order[k]] = parts
        parts, waiting = parts + 1, waiting + 1
        shell = ball
        while shell < size and work.depth[work.order[shell]] == work.depth[work.order[ball]]:
            shell += 1
        for k in range(ball, shell):
            # Any order of apexes will do. Neighbours in turn would leave each a mere sliver.
            swap = k + random_bits(parts + k) % (shell - k)
            apex, work.order[swap] = work.order[swap], work.order[k]
            work.order[k] = apex
            if work.part[apex] == own:
                _cone_cut(graph, work, apex, parts, edges, epsilon * radius / 2)
                tree[work.inward[apex]], work.centres[waiting] = True, apex
                parts, waiting = parts + 1, waiting + 1
        for k in range(size):
            work.depth[work.order[k]] = NONE
