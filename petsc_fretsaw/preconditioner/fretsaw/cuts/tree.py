"""The faces of a plane truss, read from its matrix, and the extension that their copies make."""

import numpy as np

from ....paper.copies import Copies
from ....paper.faces import Faces, find_faces
from ....paper.rigidity import without_enclosing
from ....runtime.arrays import NONE, Flags, Floats, Ints, blank, tally
from ....runtime.kernels.jit import kernel, wide
from ....runtime.kernels.tiles import entry, identity, trace
from ...matrix.blocks import Part
from ..links.record import Links, link_end
from .sawn_graph import Edges, SawnGraph, put_edge


def read_faces(part: Part, links: Links, present: Flags) -> tuple[Faces, Ints, Flags]:
    """The faces, each bar's faces on all ranks, and the joints that faces do not cover."""
    blocks, halo = links.blocks, part.joints
    shapes, usable = np.empty((len(present), 2), np.float32), present.copy()
    _read_directions(links, shapes, usable)
    faces = find_faces(blocks.start, blocks.column, usable, shapes, halo.ghosts)
    faces = without_enclosing(faces, shapes)
    face_total = part.couplings.combine(faces.per_bar.copy())
    in_faces, on_loose = np.zeros((2, blocks.joints), bool)
    in_faces[faces.joints] = True
    loose = np.flatnonzero((face_total == 0) & present)
    on_loose[np.searchsorted(blocks.start, loose, side="right") - 1] = True
    on_loose[blocks.column[loose]] = True
    return faces, face_total, halo.anywhere(on_loose) | ~halo.anywhere(in_faces)


def lay_out(
    part: Part,
    present: Flags,
    faces: Faces,
    face_total: Ints,
    copies: Copies,
    turn: Ints,
    all_ties_outer: bool,
    uncut: Flags,
) -> SawnGraph:
    """Each copy of a bar has its whole stiffness, as in the paper."""
    halo, joints = part.joints, len(uncut)
    stays = ~uncut[copies.joint]
    stays[:joints] = True
    joint = copies.joint[stays]
    node_of = np.where(stays, np.cumsum(stays, dtype=np.int32) - 1, copies.joint)
    corners = node_of[copies.corners]

    room = len(present) + 3 * len(faces.joints)
    edges = Edges(blank(room, 2), blank(room), np.empty((room, 2), np.uint8))
    pattern = part.blocks.start, part.blocks.column, halo.ghosts
    count = _copy_bars(*pattern, present, faces, face_total, corners, edges)

    corners_at, all_corners = tally(corners, len(joint)), tally(faces.joints, joints)
    portion = corners_at / np.maximum(all_corners, 1)[joint]
    portion[:joints][uncut] = 1
    portion[: halo.ghosts] = 0
    cut = ~uncut & (corners_at[:joints] < all_corners)

    ties = halo.shared() | (tally(copies.joint[~stays], joints) > 0)
    stage = turn[stays]
    last = int(stage.max(initial=NONE)) + 1
    stage[stage == NONE] = last
    stage[:joints][ties] = last
    stage[:joints][ties if all_ties_outer else halo.shared()] = last + 1
    tied, summed = int(np.count_nonzero(ties[halo.ghosts :])), np.ones(joints, bool)
    edges = Edges(*(each[:count] for each in edges))
    return SawnGraph(edges, joint, portion, stage, last + 1, cut, summed, tied)


@kernel
def _read_directions(links: Links, shapes: Floats, usable: Flags) -> None:
    """Per coupling, the first row of its stiffness scaled to trace 1: (cos^2, cos sin)."""
    for e in range(len(shapes)):
        block, extra = link_end(links, e, wide(0), wide(0))
        block = block + identity(links.blocks.b) * extra
        usable[e] &= trace(block) > 0
        shapes[e, 0] = entry(block, 0, 0) / trace(block)
        shapes[e, 1] = entry(block, 0, 1) / trace(block)


@kernel
def _copy_bars(
    start: Ints,
    column: Ints,
    ghosts: int,
    present: Flags,
    faces: Faces,
    face_total: Ints,
    corners: Ints,
    edges: Edges,
) -> int:
    count = wide(0)
    for i in range(len(start) - 1):
        for bar in range(start[i], start[i + 1]):
            if face_total[bar] == 0 and present[bar] and i >= ghosts:
                count = put_edge(edges, count, i, column[bar], bar, 1, 1)
            first, side = count, faces.first_side[bar]
            for _ in range(faces.per_bar[bar]):
                f, opposite = divmod(side, 3)
                high = corners[f, 1 if opposite == 0 else 0]
                low = corners[f, 1 if opposite == 2 else 2]
                at = first
                while at < count and (edges.ends[at, 0] != high or edges.ends[at, 1] != low):
                    at += 1
                if at == count:
                    count = put_edge(edges, at, high, low, bar, faces.per_bar[bar], face_total[bar])
                side = faces.ring[side]
    return count
