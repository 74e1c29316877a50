"""The pattern of B. Its nodes are the copies that remain once the uncut joints are joined."""

from typing import NamedTuple

import numpy as np

from ..arrays import NONE, Flags, Floats, Ints, blank, tally
from ..compiled.jit import kernel, step, wide
from ..cuts.copies import Cuts
from ..matrix.bars import ABSENT
from ..matrix.blocks import Blocks, Part
from ..topology.faces import Faces
from ..topology.graph import Graph, graph_of


class Layout(NamedTuple):
    """Node `i` is the original copy of local joint `i`."""

    graph: Graph
    source: Ints  # per edge: the coupling of A that it copies
    share: Floats  # per edge: its share of that coupling
    joint: Ints  # per node
    portion: Floats  # per node: its share of the joint's remainder
    stage: Ints  # per node; `stages` marks an outer node
    stages: int
    cut: Flags  # per joint: it has several nodes, here or on other ranks, that move apart
    shared_uncut: int  # own joints that tie several pieces


def lay_out(
    part: Part,
    kind: Ints,
    faces: Faces,
    face_total: Ints,
    cuts: Cuts,
    *,
    full_copies: bool,
    all_ties_outer: bool,
) -> Layout:
    """With `full_copies`, each copy of a bar has its whole stiffness, as in the paper.

    Otherwise the faces share it. Outer nodes are the uncut joints that ranks share, or with
    `all_ties_outer` all that pieces share.
    """
    halo, copies, uncut = part.joints, cuts.copies, cuts.uncut
    joints, ghosts = len(uncut), halo.ghosts
    stays = ~uncut[copies.joint]
    stays[:joints] = True
    joint = copies.joint[stays]
    node_of = np.where(stays, np.cumsum(stays, dtype=np.int32) - 1, copies.joint)

    room = len(kind) + 3 * len(faces.joints)
    ends, source, share = blank(room, 2), blank(room), np.empty(room)
    corners_at = np.zeros(len(joint), np.int32)
    _count_corners(copies.corners, node_of, corners_at)
    edges = _Edges(ends, source, share)
    count = _copy_bars(
        part.blocks, ghosts, kind, faces, face_total, copies.corners, node_of, full_copies, edges
    )

    own_corners = corners_at[:joints].copy()
    np.add.at(own_corners, joint[joints:], corners_at[joints:])
    all_corners = halo.combine(own_corners)
    portion = corners_at / np.maximum(all_corners, 1)[joint]
    portion[:joints][uncut] = 1
    portion[:ghosts][uncut[:ghosts]] = 0
    cut = halo.anywhere(~uncut & (corners_at[:joints] < all_corners) & (corners_at[:joints] > 0))

    shared = uncut & halo.shared()
    ties = shared | (tally(copies.joint[~stays], joints) > 0)
    stage = cuts.stage[stays]
    last = int(stage.max(initial=NONE)) + 1
    stage[stage == NONE] = last
    stage[:joints][ties] = last
    stage[:joints][ties if all_ties_outer else shared] = last + 1
    graph = graph_of(len(joint), ends[:count])
    tied = int(np.count_nonzero(ties[ghosts:]))
    return Layout(graph, source[:count], share[:count], joint, portion, stage, last + 1, cut, tied)


class _Edges(NamedTuple):
    ends: Ints
    source: Ints
    share: Floats


@kernel
def _count_corners(corners: Ints, node_of: Ints, count: Ints) -> None:
    for f in range(len(corners)):
        for corner in range(3):
            count[node_of[corners[f, corner]]] += 1


@step
def _put(edges: _Edges, at: int, high: int, low: int, source: int, share: float) -> None:
    edges.ends[at, 0], edges.ends[at, 1] = high, low
    edges.source[at], edges.share[at] = source, share


@kernel
def _copy_bars(
    blocks: Blocks,
    ghosts: int,
    kind: Ints,
    faces: Faces,
    face_total: Ints,
    corners: Ints,
    node_of: Ints,
    full_copies: bool,
    edges: _Edges,
) -> int:
    count = wide(0)
    for i in range(len(blocks.diagonal)):
        for bar in range(blocks.start[i], blocks.start[i + 1]):
            if face_total[bar] == 0 and kind[bar] != ABSENT and i >= ghosts:
                _put(edges, count, i, blocks.column[bar], bar, 1.0)
                count += 1
            first, side = count, faces.first_side[bar]
            for _ in range(faces.per_bar[bar]):
                f, opposite = divmod(side, 3)
                high = node_of[corners[f, 1 if opposite == 0 else 0]]
                low = node_of[corners[f, 1 if opposite == 2 else 2]]
                at = first
                while at < count and (edges.ends[at, 0] != high or edges.ends[at, 1] != low):
                    at += 1
                if at == count:
                    _put(edges, at, high, low, bar, 0.0)
                    count += 1
                if full_copies:
                    edges.share[at] = faces.per_bar[bar] / face_total[bar]
                else:
                    edges.share[at] += 1 / face_total[bar]
                side = faces.ring[side]
    return count
