"""Round cells of vertices: the Voronoi cells of closely packed seeds."""

import numpy as np

from ....runtime.arrays import GOLDEN, NONE, Flags, Ints, blank, unset
from ....runtime.graph import Graph
from ....runtime.kernels.jit import kernel, step, wide
from ....runtime.kernels.tiles import index_at

_FAR = 1 << 30
_SAMPLES = 9  # balls that are grown to choose the radius, each at the cost of three cells
_BALL_PER_CELL = 3  # a ball that just reaches the neighbouring seeds covers about three cells
_LONGEST = 1.25  # radius, over the side of a compact cell of that size
_SWEEPS = 2  # a third hardly shortens the borders


def grow_cells(graph: Graph, usable: Flags, size: int, dimension: int) -> tuple[Ints, int]:
    """The cell of each usable vertex, or NONE; and the number of cells, of about `size` each."""
    count = graph.vertices
    cell = unset(count)
    if not usable.any():
        return cell, 0
    distance, queue = np.where(usable, np.int32(_FAR), np.int32(NONE)), blank(count)
    radii, ball = np.zeros(_SAMPLES, np.int32), min(_BALL_PER_CELL * size, _FAR)
    _sample_radii(graph, ball, distance, cell, queue, radii)
    # Samples near the boundary overstate the radius, so take a low one.
    radius = max(int(np.sort(radii)[_SAMPLES // 3]), 1)
    # In a strip, as ranks often own, they all do; and long, thin cells cost iterations.
    # A part of a ball or two is too small to gain from more cuts.
    if count > 2 * ball:
        radius = min(radius, round(_LONGEST * size ** (1 / dimension)))
    cells = _pack_seeds(graph, radius, distance, cell, queue, blank(count), np.zeros(count, bool))
    votes = np.zeros(cells + 1, np.int32)
    for _ in range(_SWEEPS):
        _smooth_borders(graph, cell, votes)
    return cell, cells


@step
def _claim(
    graph: Graph,
    seed: int,
    label: int,
    limits: tuple[int, int],
    distance: Ints,
    cell: Ints,
    queue: Ints,
) -> int:
    """Give `label` to the vertices nearer to this seed than to any other, up to a radius and count.

    A vertex that is claimed passes the claim on to all that were reached through it, so the cells
    it is taken from stay connected.
    """
    radius, most = limits
    queue[0], distance[seed], cell[seed] = seed, 0, label
    head, tail = 0, 1
    while head < tail and tail < most:
        vertex = index_at(queue, head)
        head += 1
        further = index_at(distance, vertex) + 1
        if further > radius:
            break
        for slot in range(index_at(graph.start, vertex), index_at(graph.start, vertex + 1)):
            other = np.uint32(index_at(graph.neighbour, slot))
            if distance[other] > further:
                distance[other], cell[other], queue[np.uint32(tail)] = further, label, other
                tail += 1
    return tail


@kernel
def _sample_radii(
    graph: Graph, size: int, distance: Ints, cell: Ints, queue: Ints, radii: Ints
) -> None:
    for sample in range(len(radii)):
        seed = int(((sample + 1) * GOLDEN) % 1.0 * len(distance))
        radii[sample] = int(np.sqrt(size))
        if distance[seed] == _FAR:
            reached = _claim(graph, seed, seed, (size, size), distance, cell, queue)
            if reached >= size:
                radii[sample] = distance[queue[reached - 1]]
            for k in range(reached):
                distance[queue[k]], cell[queue[k]] = _FAR, NONE


@kernel
def _pack_seeds(
    graph: Graph, radius: int, distance: Ints, cell: Ints, queue: Ints, rim: Ints, on_rim: Flags
) -> int:
    """Take each seed from the rim of what is covered so far, the oldest part first."""
    cells = head = tail = wide(0)
    for root in range(len(cell)):
        if distance[root] != _FAR:
            continue
        rim[tail], distance[root] = root, radius
        tail += 1
        while head < tail:
            seed = wide(rim[head])
            head += 1
            if distance[seed] < radius:
                continue
            reached = _claim(graph, seed, cells, (radius, _FAR), distance, cell, queue)
            cells += 1
            for k in range(reached - 1, 0, -1):
                if distance[queue[k]] < radius:
                    break
                if not on_rim[queue[k]]:
                    rim[tail], on_rim[queue[k]] = queue[k], True
                    tail += 1
    return cells


@kernel
def _smooth_borders(graph: Graph, cell: Ints, votes: Ints) -> None:
    """Hand each vertex to the cell that has most of its neighbours, which shortens the borders."""
    for vertex in range(len(cell)):
        own, foreign = index_at(cell, vertex), 0
        begin, end = index_at(graph.start, vertex), index_at(graph.start, vertex + 1)
        for slot in range(begin, end):
            foreign += index_at(cell, index_at(graph.neighbour, slot)) != own
        if own == NONE or 2 * foreign <= end - begin:
            continue
        for slot in range(begin, end):
            votes[cell[graph.neighbour[slot]]] += 1
        votes[NONE] = 0
        for slot in range(begin, end):
            if votes[cell[graph.neighbour[slot]]] > votes[cell[vertex]]:
                cell[vertex] = cell[graph.neighbour[slot]]
        for slot in range(begin, end):
            votes[cell[graph.neighbour[slot]]] = 0
