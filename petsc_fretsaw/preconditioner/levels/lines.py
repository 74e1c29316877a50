"""Lines of joints through flat elements, and the few joints of each that a coarser level keeps.

Across a flat element the coupling is far stronger than along it. Once a line is swept as a whole,
what is left of the error is smooth along the line, so straight pieces between a few of its joints
can stand for it. A line stays on its rank.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import NONE, Flags, Floats, Ints, blank
from ...runtime.kernels.jit import kernel, step, wide
from ...runtime.kernels.tiles import ONE, Size, Tile, entry, index_at, inner, load
from ..links.record import link_size
from ..matrix.blocks import Blocks, Part
from .clusters import Clusters
from .interpolation import Parents, keeping

_FLAT = 0.55  # a link of a line, over the shortest one across it. Above this a sweep by joints does
_PARALLEL = 0.9  # a cosine: a link that is less so lies across
_STRAIGHT = 0.999  # a cosine: at a sharper kink, interpolation would strain a rotation
_JUMP = 4.0  # in stiffness, from which the displacement has a kink at the joint
_PIECE = 2.1  # times the distance between lines: longer ones cost iterations, shorter a factor
_NUDGE = 1e-3  # of a piece, so that rounding does not thin out two equal lines differently
_SLANT = 0.37  # of a direction that no line is likely to lie across


class _Nearest(NamedTuple):
    """Per local joint."""

    joint: Ints  # (joints, 2): its nearest neighbour, and the nearest on the other side
    coupling: Ints
    square: Floats  # (joints, 3): their squared distances, and that of the nearest across


def find_lines(part: Part, present: Flags, points: Floats, free: Flags) -> tuple[Parents, Clusters]:
    """Only `free` joints take part."""
    halo, blocks, count = part.joints, part.blocks, part.blocks.joints
    nearest = _Nearest(
        np.full((count, 2), NONE, np.int32), blank(count, 2), np.full((count, 3), np.inf)
    )
    _find_nearest(blocks, present, points, nearest)
    usable = free & (np.arange(count) >= halo.ghosts)
    lines = Clusters(blank(count + 1), blank(count))
    found = _follow_lines(nearest, points, usable, blocks.b, blank(count, 2), lines)
    lines = Clusters(lines.start[: found + 1].copy(), lines.joints[: lines.start[found]].copy())
    parents = keeping(np.ones(halo.owned, bool), halo)
    scratch = np.empty(count), np.empty(count, bool)
    _thin_out(
        blocks, nearest, points, lines, halo.first - halo.ghosts, halo.ghosts, *scratch, parents
    )
    return parents, lines


@step
def _span(points: Floats, start: int, end: int, b: Size) -> Tile:
    return load(points, end, b, ONE) - load(points, start, b, ONE)


@step
def _cosine(first: Tile, second: Tile) -> float:
    return inner(first, second) / np.sqrt(inner(first, first) * inner(second, second))


@kernel
def _find_nearest(blocks: Blocks, present: Flags, points: Floats, to: _Nearest) -> None:
    b = blocks.b
    for is_second in (False, True):
        for i in range(len(points)):
            for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
                j = index_at(blocks.column, e)
                span = _span(points, wide(i), j, b)
                square = inner(span, span)
                for near, far, sign in ((wide(i), j, 1.0), (j, wide(i), -1.0)):
                    if square < to.square[np.uint32(near), 2 * is_second] and present[e] and square:
                        slot = 0
                        if is_second:
                            cosine = sign * _cosine(
                                span, _span(points, near, wide(to.joint[near, 0]), b)
                            )
                            slot = 0 if cosine > _PARALLEL else 1 if cosine < -_PARALLEL else 2
                        if square < to.square[near, slot]:
                            to.square[near, slot] = square
                            if slot < 2:
                                to.joint[near, slot], to.coupling[near, slot] = far, e


@step
def _is_thin(nearest: _Nearest, joint: int, side: int) -> bool:
    return bool(nearest.square[joint, side] < _FLAT**2 * nearest.square[joint, 2] < np.inf)


@kernel
def _follow_lines(
    nearest: _Nearest, points: Floats, usable: Flags, b: Size, linked: Ints, lines: Clusters
) -> int:
    """A ring is no line: its joints are left alone."""
    for joint in range(len(usable)):
        for side in range(2):
            other, linked[joint, side] = wide(nearest.joint[joint, side]), NONE
            if (
                other != NONE
                and usable[joint]
                and usable[other]
                and _is_thin(nearest, wide(joint), wide(side))
            ):
                for back in range(2):
                    if nearest.joint[other, back] == joint and _is_thin(nearest, other, wide(back)):
                        linked[joint, side] = other
    count = end = lines.start[0] = 0
    for first in range(len(usable)):
        if usable[first] and (linked[first, 0] == NONE) != (linked[first, 1] == NONE):
            before, joint, begin = wide(NONE), wide(first), end
            while joint != NONE:
                lines.joints[end], usable[joint], end = joint, False, end + 1
                before, joint = joint, wide(linked[joint, wide(linked[joint, 0] == before)])
            # Neighbouring lines must run the same way, to be thinned out alike.
            span, slant = _span(points, wide(first), before, b), 0.0
            for axis in range(len(b)):
                slant = _SLANT * slant + entry(span, axis, 0)
            for k in range((end - begin) // 2 if slant < 0 else 0):
                low, high = begin + k, end - 1 - k
                lines.joints[low], lines.joints[high] = lines.joints[high], lines.joints[low]
            count += 1
            lines.start[count] = end
    return count


@step
def _has_kink(blocks: Blocks, nearest: _Nearest, points: Floats, joint: int) -> bool:
    """Of a joint inside a line: in the line itself, or in the displacement along it."""
    first = _span(points, joint, wide(nearest.joint[joint, 0]), blocks.b)
    second = _span(points, joint, wide(nearest.joint[joint, 1]), blocks.b)
    ratio = link_size(blocks, wide(nearest.coupling[joint, 0])) / link_size(
        blocks, wide(nearest.coupling[joint, 1])
    )
    ratio *= np.sqrt(nearest.square[joint, 0] / nearest.square[joint, 1])
    return _cosine(first, second) > -_STRAIGHT or not 1 / _JUMP < ratio < _JUMP


@kernel
def _thin_out(
    blocks: Blocks,
    nearest: _Nearest,
    points: Floats,
    lines: Clusters,
    shift: int,
    ghosts: int,
    arc: Floats,
    kept: Flags,
    parents: Parents,
) -> None:
    """Split each run between kinks into pieces of equal length. `shift` makes a joint global."""
    joints = lines.joints
    for line in range(len(lines.start) - 1):
        begin, last = wide(lines.start[line]), lines.start[line + 1] - 1
        arc[begin], kept[begin], low, width = 0.0, True, begin, np.inf
        for at in range(begin + 1, last + 1):
            span = _span(points, wide(joints[at - 1]), wide(joints[at]), blocks.b)
            arc[at], width = (
                arc[at - 1] + np.sqrt(inner(span, span)),
                min(width, nearest.square[joints[at], 2]),
            )
            kept[at] = at == last or _has_kink(blocks, nearest, points, wide(joints[at]))
            if kept[at]:
                length = arc[at] - arc[low]
                piece = length / np.ceil(length / (_PIECE * np.sqrt(width)))
                for k in range(low + 1, at):
                    before, after = (
                        (arc[k - 1] + arc[k]) / 2 - arc[low],
                        (arc[k] + arc[k + 1]) / 2 - arc[low],
                    )
                    kept[k] = np.floor(before / piece + _NUDGE) < np.floor(after / piece + _NUDGE)
                low, width = at, np.inf
        low = begin
        for at in range(begin + 1, last + 1):
            if kept[at]:
                for k in range(low + 1, at):
                    own, t = joints[k] - ghosts, (arc[k] - arc[low]) / (arc[at] - arc[low])
                    parents.ids[own, 0], parents.ids[own, 1] = (
                        joints[low] + shift,
                        joints[at] + shift,
                    )
                    parents.weights[own, 0], parents.weights[own, 1] = 1 - t, t
                low = at
