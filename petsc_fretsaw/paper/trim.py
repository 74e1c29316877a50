"""The trim order: copies that can be eliminated with at most four neighbours each."""

import numpy as np

from ..runtime.arrays import NONE, Flags, Ints, tally, unset
from ..runtime.graph import Graph, graph_of
from ..runtime.kernels.jit import kernel, step, wide
from .copies import Copies


def trim_order(graph: Graph, subgraph: Flags, copies: Copies, anchored: Flags) -> Ints:
    """Per copy, its turn; -1 for the few that remain.

    Leaves of `subgraph` go first, then its chains. `anchored` faces, the paper's T_S, stay.
    """
    count = len(copies.joint)
    kept = graph_of(graph.vertices, graph.ends[subgraph])
    turn, gone = unset(count), np.zeros(graph.vertices, bool)
    _trim(
        kept,
        copies.corners,
        anchored,
        np.diff(kept.start),
        gone,
        tally(copies.corners, count),
        turn,
    )
    return turn


@step
def _remove(face: int, corners: Ints, gone: Flags, faces_left: Ints, turn: Ints, turns: int) -> int:
    gone[face] = True
    for corner in range(3):
        copy = corners[face, corner]
        faces_left[copy] -= 1
        if faces_left[copy] == 0:
            turn[copy], turns = turns, turns + 1
    return turns


@step
def _next_face(
    graph: Graph, face: int, gone: Flags, degree: Ints, anchored: Flags, in_chain: bool
) -> int:
    """A remaining neighbour; with `in_chain`, one that is a link of a chain."""
    for slot in range(graph.start[face], graph.start[face + 1]):
        other = graph.neighbour[slot]
        if not gone[other] and (not in_chain or (degree[other] == 2 and not anchored[other])):
            return wide(other)
    return NONE


@kernel
def _trim(
    graph: Graph,
    corners: Ints,
    anchored: Flags,
    degree: Ints,
    gone: Flags,
    faces_left: Ints,
    turn: Ints,
) -> None:
    turns = wide(0)
    for leaf in range(len(gone)):
        face = leaf
        while face != NONE and not gone[face] and degree[face] <= 1 and not anchored[face]:
            turns = _remove(face, corners, gone, faces_left, turn, turns)
            face = _next_face(graph, face, gone, degree, anchored, False)
            if face != NONE:
                degree[face] -= 1
    for junction in range(len(gone)):
        if gone[junction] or (degree[junction] == 2 and not anchored[junction]):
            continue
        for _ in range(degree[junction]):
            face = _next_face(graph, junction, gone, degree, anchored, True)
            while face != NONE:
                turns = _remove(face, corners, gone, faces_left, turn, turns)
                face = _next_face(graph, face, gone, degree, anchored, True)
