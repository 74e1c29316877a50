"""Spielman and Teng's `decompose`: subtrees that carry about equal weights of edges."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Floats, Ints, blank, unset
from ..runtime.kernels.jit import kernel, step, wide
from .rooted import Rooted


class Decomposition(NamedTuple):
    """The paper's rho maps edge (u, v) to the pieces `home[u]` and `home[v]`."""

    home: Ints  # per vertex
    top: Ints  # per piece: its vertex nearest the root, which may have its home elsewhere

    def piece(self, i: int) -> Ints:
        """The vertices of W_i."""
        return np.union1d(np.flatnonzero(self.home == i), [self.top[i]])


def decompose_rooted(rooted: Rooted, ends: Ints, eta: Floats, k: int) -> Decomposition:
    """At most `k` pieces of a tree; a forest may have one more for each further tree."""
    count = len(rooted.order)
    weight = np.bincount(ends.ravel(), np.repeat(eta, 2), count).astype(float)
    pieces = Decomposition(unset(count), blank(2 * count))
    lists = np.zeros(count), unset(count), blank(count)
    made = _gather_subtrees(rooted, weight, weight.sum() / k, pieces, *lists)
    return Decomposition(pieces.home, pieces.top[:made].copy())


@step
def _close(pieces: Decomposition, made: int, vertex: int, waiting: Ints, sibling: Ints) -> int:
    """Make a piece of the subtrees that wait at a vertex, joined by that vertex."""
    pieces.top[made], child = vertex, waiting[vertex]
    while child != NONE:
        pieces.home[child], child = made, sibling[child]
    waiting[vertex] = NONE
    return made + 1


@kernel
def _gather_subtrees(
    rooted: Rooted,
    weight: Floats,
    phi: float,
    pieces: Decomposition,
    below: Floats,
    waiting: Ints,
    sibling: Ints,
) -> int:
    made = wide(0)
    for at in range(len(weight) - 1, -1, -1):
        vertex = rooted.order[at]
        parent, total = rooted.parent[vertex], weight[vertex] + below[vertex]
        if total > 2 * phi and waiting[vertex] != NONE:
            made = _close(pieces, made, vertex, waiting, sibling)
        if total > phi or parent == vertex:
            pieces.home[vertex] = made
            made = _close(pieces, made, vertex, waiting, sibling)
        else:
            sibling[vertex], waiting[parent] = waiting[parent], vertex
            below[parent] += total
            if below[parent] > phi:
                made, below[parent] = _close(pieces, made, parent, waiting, sibling), 0
    for vertex in rooted.order:
        if pieces.home[vertex] == NONE:
            pieces.home[vertex] = pieces.home[rooted.parent[vertex]]
    return made
