"""Lines of joints through flat elements, and the few joints of each that a coarser level keeps.

Across a flat element the coupling is far stronger than along it. Once a line is swept as a whole,
what is left of the error is smooth along the line, so straight pieces between a few of its joints
can stand for it. A line stays on its rank.
"""

import numpy as np

from ....runtime.arrays import NONE, Flags, Floats, Ints, blank
from ....runtime.kernels.jit import kernel, step, wide
from ....runtime.kernels.tiles import Size, entry, load, trace
from ...matrix.blocks import Blocks, link_size
from ..smoothers.clusters import Clusters
from ..transfer.interpolation import Parents, keeping
from .coarsener import Choice, Fine
from .nearest import FLAT, Nearest, cosine, find_nearest, span_of

_STRAIGHT = 0.999  # a cosine: at a sharper kink, interpolation would strain a rotation
_JUMP = 4.0  # in stiffness, from which the displacement has a kink at the joint
_PIECE = 2.1  # times the distance between lines: longer ones cost iterations, shorter a factor
_NUDGE = 1e-3  # of a piece, so that rounding does not thin out two equal lines differently
_SLANT = 0.37  # of a direction that no line is likely to lie across


def find_lines(fine: Fine) -> Choice:
    """Only free joints take part."""
    halo, blocks, count = fine.part.joints, fine.part.blocks, fine.part.blocks.joints
    nearest, usable = find_nearest(fine), fine.rows.is_free & (np.arange(count) >= halo.ghosts)
    points = np.empty((0, fine.dimension)) if fine.vectors.points is None else fine.vectors.points
    lines = Clusters(blank(count + 1), blank(count))
    found = _follow_lines(nearest, points, usable, blocks.b, blank(count, 2), lines)
    lines = Clusters(lines.start[: found + 1].copy(), lines.joints[: lines.start[found]].copy())
    parents = keeping(np.ones(halo.owned, bool), halo)
    scratch = np.empty(count), np.empty(count), np.empty(count, bool)
    _thin_out(
        blocks, nearest, points, lines, halo.first - halo.ghosts, halo.ghosts, *scratch, parents
    )
    return Choice(parents, lines)


@step
def _is_thin(nearest: Nearest, joint: int, side: int) -> bool:
    return bool(nearest.square[joint, side] < FLAT**2 * nearest.square[joint, 2] < np.inf)


@kernel
def _follow_lines(
    nearest: Nearest, points: Floats, usable: Flags, b: Size, linked: Ints, lines: Clusters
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
            slant = 0.0
            for axis in range(len(b) if len(points) else 0):
                slant = _SLANT * slant + entry(span_of(points, wide(first), before, b), axis, 0)
            for k in range((end - begin) // 2 if slant < 0 else 0):
                low, high = begin + k, end - 1 - k
                lines.joints[low], lines.joints[high] = lines.joints[high], lines.joints[low]
            count += 1
            lines.start[count] = end
    return count


@step
def _has_kink(blocks: Blocks, nearest: Nearest, points: Floats, joint: int) -> bool:
    """Of a joint inside a line: in the line itself, or in the displacement along it."""
    ratio = link_size(blocks, wide(nearest.coupling[joint, 0])) / link_size(
        blocks, wide(nearest.coupling[joint, 1])
    )
    ratio *= np.sqrt(nearest.square[joint, 0] / nearest.square[joint, 1])
    is_bent = False
    if len(points):
        first = span_of(points, joint, wide(nearest.joint[joint, 0]), blocks.b)
        second = span_of(points, joint, wide(nearest.joint[joint, 1]), blocks.b)
        is_bent = cosine(first, second) > -_STRAIGHT
    return is_bent or not 1 / _JUMP < ratio < _JUMP


@kernel
def _thin_out(
    blocks: Blocks,
    nearest: Nearest,
    points: Floats,
    lines: Clusters,
    shift: int,
    ghosts: int,
    arc: Floats,
    way: Floats,
    kept: Flags,
    parents: Parents,
) -> None:
    """Split each run between kinks into pieces of equal length. `shift` makes a joint global."""
    joints = lines.joints
    for line in range(len(lines.start) - 1):
        begin, last = wide(lines.start[line]), lines.start[line + 1] - 1
        arc[begin], way[begin], kept[begin], low, width = 0.0, 0.0, True, begin, np.inf
        for at in range(begin + 1, last + 1):
            side = wide(nearest.joint[joints[at], 1] == joints[at - 1])
            square = nearest.square[joints[at], side]
            link, width = np.sqrt(square), min(width, nearest.square[joints[at], 2])
            arc[at] = arc[at - 1] + link
            if not len(points):  # within one material a link is as long as it is flexible
                coupling = wide(nearest.coupling[joints[at], side])
                link = -1 / trace(load(blocks.couplings, coupling, blocks.b, blocks.b))
            way[at] = way[at - 1] + link
            kept[at] = at == last or _has_kink(blocks, nearest, points, wide(joints[at]))
            if kept[at]:
                length = arc[at] - arc[low]
                piece = length / np.ceil(length / (_PIECE * np.sqrt(width)))
                for k in range(low + 1, at):
                    before = (arc[k - 1] + arc[k]) / 2 - arc[low]
                    after = (arc[k] + arc[k + 1]) / 2 - arc[low]
                    kept[k] = np.floor(before / piece + _NUDGE) < np.floor(after / piece + _NUDGE)
                low, width = at, np.inf
        low = begin
        for at in range(begin + 1, last + 1):
            if kept[at]:
                for k in range(low + 1, at):
                    own, t = joints[k] - ghosts, (way[k] - way[low]) / (way[at] - way[low])
                    parents.ids[own, 0] = joints[low] + shift
                    parents.ids[own, 1] = joints[at] + shift
                    parents.weights[own, 0], parents.weights[own, 1] = 1 - t, t
                low = at
