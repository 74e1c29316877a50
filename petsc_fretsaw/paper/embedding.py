"""Embeddings of pairs of vertices into paths, and TrussSolver's psi."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Floats, Ints, blank, offsets, unset
from ..runtime.kernels.jit import kernel, step, wide
from .rigidity import Rigidity, bar_ends


class Embedding(NamedTuple):
    """Pair `z` is joined by `edges[start[z]:start[z + 1]]`, in order from its first vertex."""

    pairs: Ints
    start: Ints
    edges: Ints

    @property
    def stretch(self) -> int:
        return len(self.edges)

    @property
    def congestion(self) -> int:
        return int(self.per_edge(np.diff(self.start), 1).max())

    def per_edge(self, weights: Floats, edges: int) -> Floats:
        """For each edge, the sum of the weights of the paths through it."""
        return np.bincount(self.edges, np.repeat(weights, np.diff(self.start)), edges)

    def per_path(self, weights: Ints) -> Ints:
        """For each path, the sum of the weights of its edges."""
        return np.diff(offsets(weights[self.edges], np.int64)[self.start])


def embed_bars(rigidity: Rigidity, tau: Ints) -> Embedding:
    """Z and psi: for each bar (i, j), a path from tau(i) around i to the bar, and around j on.

    A bar that cannot be reached so, past a hinge, is left out.
    """
    faces = rigidity.faces
    toward, steps = unset(len(faces.bars)), unset(len(faces.bars))
    _search_fans(rigidity, tau, toward, steps, blank(len(faces.joints)))
    bars = np.flatnonzero(faces.per_bar).astype(np.int32)
    ends = bar_ends(faces, bars)
    via, length = blank(len(bars)), blank(len(bars))
    _choose_faces(rigidity, bars, ends, steps, via, length)
    reached = via != NONE
    ends, start = ends[reached], offsets(length[reached], np.int64)
    psi = Embedding(tau[ends], start, blank(start[-1]))
    _trace(rigidity, ends, via[reached], toward, steps, psi)
    return psi


@step
def _corner(rigidity: Rigidity, face: int, joint: int) -> int:
    joints = rigidity.faces.joints
    for corner in range(3):
        if joints[face, corner] == joint:
            return 3 * face + corner
    return NONE


@kernel
def _search_fans(rigidity: Rigidity, tau: Ints, toward: Ints, steps: Ints, queue: Ints) -> None:
    """Per corner: the steps to tau of its joint, through that joint's faces, and the first."""
    graph = rigidity.graph
    for joint in range(len(tau)):
        if tau[joint] == NONE:
            continue
        queue[0] = _corner(rigidity, tau[joint], joint)
        steps[queue[0]] = 0
        head, tail = 0, 1
        while head < tail:
            corner = queue[head]
            head += 1
            for slot in range(graph.start[corner // 3], graph.start[corner // 3 + 1]):
                other = _corner(rigidity, graph.neighbour[slot], joint)
                if other != NONE and steps[other] == NONE:
                    steps[other], toward[other] = steps[corner] + 1, graph.edge[slot]
                    queue[tail] = other
                    tail += 1


@kernel
def _choose_faces(
    rigidity: Rigidity, bars: Ints, ends: Ints, steps: Ints, via: Ints, length: Ints
) -> None:
    faces = rigidity.faces
    for z in range(len(bars)):
        via[z], side = NONE, faces.first_side[bars[z]]
        for _ in range(faces.per_bar[bars[z]]):
            face = side // 3
            out = steps[_corner(rigidity, face, wide(ends[z, 0]))]
            back = steps[_corner(rigidity, face, wide(ends[z, 1]))]
            if min(out, back) != NONE and (via[z] == NONE or out + back < length[z]):
                via[z], length[z] = face, out + back
            side = faces.ring[side]


@kernel
def _trace(
    rigidity: Rigidity, ends: Ints, via: Ints, toward: Ints, steps: Ints, psi: Embedding
) -> None:
    for z in range(len(via)):
        for end in range(2):
            face, joint = wide(via[z]), wide(ends[z, end])
            corner = _corner(rigidity, face, joint)
            while steps[corner] > 0:
                edge = toward[corner]
                at = (
                    psi.start[z] + steps[corner] - 1
                    if end == 0
                    else psi.start[z + 1] - steps[corner]
                )
                psi.edges[at] = edge
                face = wide(rigidity.graph.ends[edge, 0] + rigidity.graph.ends[edge, 1] - face)
                corner = _corner(rigidity, face, joint)
