"""The faces of a truss: triangles of bars that are not flat."""

from typing import NamedTuple

import numpy as np

from ..errors import FretsawError
from ..runtime.arrays import NONE, Flags, Floats, Ints, blank, unset, with_room
from ..runtime.graph import distinct_pairs
from ..runtime.kernels.jit import kernel, step

# A joint with more bars is a hub. It gets no faces, which bounds the search for triangles.
_MOST_BARS = 32
_FLAT = 1e-5  # the squared sine of a face's sharpest angle


class Faces(NamedTuple):
    """Side `3 f + c` of face `f` is the bar opposite its corner `c`.

    The sides on one bar form a ring, which is the rigidity graph: two faces as a rule, one on the
    boundary, more where braces cross.
    """

    joints: Ints  # (faces, 3), descending
    bars: Ints  # per side
    ring: Ints  # per side: the next on the same bar
    first_side: Ints  # per bar, or NONE
    per_bar: Ints  # the number of faces on it


def find_faces(start: Ints, column: Ints, usable: Flags, shapes: Floats, ghosts: int) -> Faces:
    """The triangles of usable bars whose highest joint is no ghost.

    `start` and `column` list each joint's bars to lower joints; `shapes` holds their directions.
    """
    joint_count = len(start) - 1
    degree = np.zeros(joint_count, np.int32)
    _count_bars(start, column, usable, degree)

    def attempt(room: int) -> tuple[Ints, Ints] | None:
        joints, bars, bar_to = blank(room, 3), blank(3 * room), unset(joint_count)
        found = _list_triangles(start, column, usable, shapes, degree, ghosts, bar_to, joints, bars)
        return None if found == NONE else (joints[:found], bars[: 3 * found])

    return link_faces(*with_room(len(column), attempt), len(column))


def faces_of_triangles(triangles: Ints) -> Faces:
    """Faces that are given, not found. Bars are numbered as in `distinct_pairs`."""
    if triangles.ndim != 2 or triangles.shape[1] != 3 or triangles.dtype.kind not in "iu":
        raise FretsawError("triangles must be an array of joint numbers, with three columns")
    if triangles.max(initial=0) >= 2**31 - 1 or triangles.min(initial=0) < -(2**31):
        raise FretsawError("joints must be numbered from 0 to less than 2^31: renumber them")
    joints = np.ascontiguousarray(np.sort(triangles, axis=1)[:, ::-1], np.int32)
    bad = (joints[:, 2] < 0) | (np.diff(joints, axis=1) == 0).any(axis=1)
    if bad.any() or len(joints) == 0:
        which = f"face {bad.argmax()} lacks them" if bad.any() else "there is no face"
        raise FretsawError(f"each face needs three different joints, numbered from 0: {which}")
    ends, bars = distinct_pairs(joints[:, [1, 2, 0, 2, 0, 1]].reshape(-1, 2))
    return link_faces(joints, bars.astype(np.int32), len(ends))


def link_faces(joints: Ints, bars: Ints, bar_count: int) -> Faces:
    faces = Faces(joints, bars, blank(len(bars)), unset(bar_count), np.zeros(bar_count, np.int32))
    _close_rings(bars, faces.ring, faces.first_side, faces.per_bar)
    return faces


@kernel
def _count_bars(start: Ints, column: Ints, usable: Flags, degree: Ints) -> None:
    for i in range(len(degree)):
        for bar in range(start[i], start[i + 1]):
            degree[i] += usable[bar]
            degree[column[bar]] += usable[bar]


@step
def _apart(shapes: Floats, first: int, second: int) -> bool:
    a, b = shapes[first, 0] + shapes[second, 0], shapes[first, 1] + shapes[second, 1]
    return bool(a * (2 - a) - b * b > _FLAT)


@kernel
def _list_triangles(
    start: Ints,
    column: Ints,
    usable: Flags,
    shapes: Floats,
    degree: Ints,
    ghosts: int,
    bar_to: Ints,
    joints: Ints,
    bars: Ints,
) -> int:
    found = 0
    for i in range(ghosts, len(degree)):
        if degree[i] > _MOST_BARS:
            continue
        for ij in range(start[i], start[i + 1]):
            if usable[ij] and degree[column[ij]] <= _MOST_BARS:
                bar_to[column[ij]] = ij
        for ij in range(start[i], start[i + 1]):
            j = column[ij]
            if bar_to[j] != ij:
                continue
            for jk in range(start[j], start[j + 1]):
                ik = bar_to[column[jk]]
                if ik < start[i] or not usable[jk]:
                    continue
                if _apart(shapes, ij, jk) and _apart(shapes, ij, ik) and _apart(shapes, ik, jk):
                    if found == len(joints):
                        return NONE
                    joints[found, 0], joints[found, 1], joints[found, 2] = i, j, column[jk]
                    bars[3 * found], bars[3 * found + 1], bars[3 * found + 2] = jk, ik, ij
                    found += 1
    return found


@kernel
def _close_rings(bars: Ints, ring: Ints, first_side: Ints, count: Ints) -> None:
    for side in range(len(bars)):
        bar = bars[side]
        count[bar] += 1
        first = first_side[bar]
        if first == NONE:
            first_side[bar] = ring[side] = side
        else:
            ring[side], ring[first] = ring[first], side
