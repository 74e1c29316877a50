"""The rigidity graph as a graph, and what makes a truss stiffly connected."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Flags, Floats, Ints, indices, tally
from ..runtime.graph import Graph, components, graph_of
from ..runtime.kernels.jit import kernel, step, wide
from .faces import Faces, link_faces


class Rigidity(NamedTuple):
    """The paper's Q: a vertex per face, and an edge where two faces share a bar."""

    faces: Faces
    graph: Graph
    sides: Ints  # (edges, 2): the two faces' sides on that bar


def rigidity_of(faces: Faces) -> Rigidity:
    """Where braces cross, the faces on a bar form a chain, so that degrees stay bounded."""
    side = np.flatnonzero(faces.ring != faces.first_side[faces.bars]).astype(np.int32)
    sides = np.column_stack([side, faces.ring[side]])
    return Rigidity(faces, graph_of(len(faces.joints), sides // 3), sides)


def fans(rigidity: Rigidity, kept: Flags | slice = slice(None)) -> Ints:
    """Per corner, its component in the graph that the kept edges induce around its joint."""
    sides = rigidity.sides[kept]
    face_start, opposite = sides - sides % 3, sides % 3
    higher, lower = face_start + (opposite == 0), face_start + 2 - (opposite == 2)
    return components(len(rigidity.faces.bars), np.concatenate([higher, lower])).reshape(-1, 3)


def fans_per_joint(rigidity: Rigidity, joints: int) -> Ints:
    """1 at each joint of a stiffly-connected truss; more at a hinge."""
    fan = fans(rigidity).ravel()
    joint_of_fan = np.empty(fan.max(initial=-1) + 1, np.int32)
    joint_of_fan[fan] = rigidity.faces.joints.ravel()
    return tally(joint_of_fan, joints)


def without_enclosing(faces: Faces, shapes: Floats) -> Faces:
    """Drop the triangles that have a joint inside: the paper does not count them as faces."""
    encloses = np.zeros(len(faces.joints), bool)
    _find_enclosing(faces, shapes, encloses)
    if not encloses.any():
        return faces
    bars = faces.bars.reshape(-1, 3)[~encloses].ravel()
    return link_faces(faces.joints[~encloses], bars, len(faces.per_bar))


def bar_ends(faces: Faces, bars: Ints) -> Ints:
    """The higher and the lower joint of bars that lie in a face."""
    face, opposite = np.divmod(faces.first_side[bars], 3)
    corners = np.column_stack([opposite == 0, 2 - (opposite == 2)])
    return faces.joints[face[:, None], corners]


def any_face_at(faces: Faces, joints: int) -> Ints:
    """The paper's tau: a face at each joint, or -1 if it has none."""
    face = np.full(joints, -1, np.int32)
    face[faces.joints] = indices(len(faces.joints))[:, None]
    return face


@step
def _angle(shapes: Floats, bar: int) -> float:
    return 0.5 * np.arctan2(2.0 * shapes[bar, 1], 2.0 * shapes[bar, 0] - 1)


@step
def _base_angles(faces: Faces, shapes: Floats, side: int) -> tuple[float, float]:
    """The directions, from 0 to pi off this side, of the bars from its two joints to the apex."""
    start, opposite = side - side % 3, side % 3
    base = _angle(shapes, faces.bars[side])
    from_higher = _angle(shapes, faces.bars[start + (1 if opposite == 2 else 2)])
    from_lower = _angle(shapes, faces.bars[start + (1 if opposite == 0 else 0)])
    return (from_higher - base) % np.pi, (from_lower - base) % np.pi


@kernel
def _find_enclosing(faces: Faces, shapes: Floats, encloses: Flags) -> None:
    """Directions suffice: on a common base they fix each apex, up to one common scale."""
    for side in range(len(faces.bars)):
        if faces.per_bar[faces.bars[side]] < 3:
            continue
        a, b = _base_angles(faces, shapes, side)
        other = wide(faces.ring[side])
        while other != side:
            c, d = _base_angles(faces, shapes, other)
            if c < a < b < d or d < b < a < c:
                encloses[side // 3] = True
            other = faces.ring[other]
