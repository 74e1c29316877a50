"""The mid-side joints of quadratic elements, told from the pattern.

Such a joint lies on the segment between two of its neighbours, each of which is coupled to nearly
all of its own neighbours. Only nearly: some couplings of a regular mesh are exactly zero.
With no coordinates, those two are the corners that have the fewest other neighbours in common.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....runtime.arrays import NONE, Flags, Floats, Ints, blank, with_room
from ....runtime.graph import group_by
from ....runtime.kernels.bits import count_bits
from ....runtime.kernels.jit import kernel, step, wide
from ....runtime.kernels.noise import random_bits
from ....runtime.kernels.tiles import ONE, Size, index_at, inner, load, size_of
from ...matrix.blocks import Blocks
from ..transfer.interpolation import keeping
from .coarsener import Choice, Fine

# Of a neighbourhood's bit set, of which a corner sets 80: with coordinates, and without.
_WORDS = {True: 4, False: 16}
_LARGER = 1.15  # times a joint's neighbours, which a corner at its end has at least
_SURPLUS = 0.4  # of its neighbours: what its two corners may have in common besides
_MISSED = 0.25  # of its neighbours: six-node triangles miss up to 2 of 9, and linear meshes a third
_OFF_SEGMENT = 0.15  # of its length. More takes sharper curves, whose rotation then strains them
_NEAR_END = 0.2  # of its length: this takes in the quarter points at a crack's tip
_FOR_LENGTH = 0.05  # the weight of a pair's length: it decides only between equally straight ones


class _Candidates(NamedTuple):
    """Each is a neighbour that may be a parent."""

    spans: Floats  # from the joint to it
    missed: Floats  # the share of the joint's neighbours that it lacks


def find_corners(fine: Fine) -> Choice:
    """Only free joints take part."""
    halo, blocks, points = fine.part.joints, fine.part.blocks, fine.vectors.points
    present, free, words = fine.rows.present, fine.rows.is_free, size_of(_WORDS[points is not None])
    ids, size = halo.ids(), blank(blocks.joints)
    near = np.zeros((blocks.joints, len(words)), np.int64)
    _note_neighbours(blocks, halo.ghosts, present, ids, blank(len(ids)), near)
    halo.union(near)

    def attempt(room: int) -> tuple[Ints, Floats] | None:
        covers, missed = blank(room, 3), np.empty(room)
        count = _list_covers(blocks, halo.ghosts, present, free, near, size, covers, missed, words)
        return None if count == NONE else (covers[:count], missed[:count])

    details: Sequence[Any]
    covers, missed = with_room(len(blocks.column), attempt)
    if points is None:
        joint, parent, coupling = covers.T
        pull = -np.einsum("eii->e", blocks.couplings[coupling])
        is_end = size[parent] > _LARGER * size[joint]
        is_inner = halo.anywhere(np.bincount(joint[is_end & (pull > 0)], minlength=len(ids)) > 1)
        is_end &= ~is_inner[parent]
        covers, missed = covers[is_end], missed[is_end]
        details = near[covers[:, 1]], pull[is_end]
    else:
        details = points[covers[:, 1]] - points[covers[:, 0]], missed
    joint, parent = ids[covers[:, :2].T]
    joint, parent, *details = halo.team.send(halo.owner_of(joint), joint, parent, *details)
    by_joint = group_by((joint - halo.first).astype(np.int32), halo.owned)
    chosen, along = np.full((halo.owned, 2), NONE, np.int32), np.full(halo.owned, 0.5)
    if points is None:
        near, pull = details
        _choose_by_pattern(*by_joint, near, pull, size[halo.ghosts :], chosen, words)
    else:
        _choose_by_points(*by_joint, _Candidates(*details), size_of(fine.dimension), chosen, along)

    is_between = chosen[:, 0] != NONE
    found = parent[chosen[is_between]]
    is_sound = ~halo.look_up(is_between.astype(np.int32), found.ravel()).reshape(-1, 2).any(axis=1)
    is_between[is_between] = is_sound
    parents = keeping(~is_between, halo)
    parents.ids[is_between] = found[is_sound]
    parents.weights[is_between] = np.column_stack([1 - along, along])[is_between]
    return Choice(parents)


@step
def _set_bit(near: Ints, joint: int, bit: int) -> None:
    near[np.uint32(joint), np.uint32(bit >> 6)] |= 1 << (bit & 63)


@kernel
def _note_neighbours(
    blocks: Blocks, ghosts: int, present: Flags, ids: Ints, bit: Ints, near: Ints
) -> None:
    for i in range(len(near)):
        bit[i] = random_bits(ids[i]) & (64 * near.shape[1] - 1)
        _set_bit(near, wide(i), wide(bit[i]))
    for i in range(ghosts, len(near)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            if present[np.uint32(e)]:
                j = index_at(blocks.column, e)
                _set_bit(near, wide(i), index_at(bit, j))
                _set_bit(near, j, index_at(bit, i))


@step
def _count_common(near: Ints, i: int, j: int, words: Size) -> int:
    count = wide(0)
    for word in range(len(words)):
        count += count_bits(near[np.uint32(i), word] & near[np.uint32(j), word])
    return count


@kernel
def _list_covers(
    blocks: Blocks,
    ghosts: int,
    present: Flags,
    free: Flags,
    near: Ints,
    size: Ints,
    covers: Ints,
    missed: Floats,
    words: Size,
) -> int:
    for i in range(len(near)):
        size[i] = _count_common(near, wide(i), wide(i), words)
    count = wide(0)
    for i in range(ghosts, len(near)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j = index_at(blocks.column, e)
            common = _count_common(near, wide(i), j, words)
            for joint, other in ((wide(i), j), (j, wide(i))):
                own = index_at(size, joint)
                if common >= (1 - _MISSED) * own and present[e] and free[i] and free[j]:
                    if count == len(missed):
                        return NONE
                    covers[count, 0], covers[count, 1], covers[count, 2] = joint, other, e
                    missed[count] = 1 - common / own
                    count += 1
    return count


@kernel
def _choose_by_pattern(
    start: Ints, members: Ints, near: Ints, pull: Floats, size: Ints, chosen: Ints, words: Size
) -> None:
    """Of pairs that have just the joint's neighbours in common, the one that pulls most."""
    for joint in range(len(size)):
        best, own, total = np.inf, size[joint], 0.0
        for k in range(start[joint], start[joint + 1]):
            total += abs(pull[members[k]])
        for k in range(start[joint], start[joint + 1]):
            for m in range(start[joint], k):
                first, second = wide(members[k]), wide(members[m])
                others = _count_common(near, first, first, words) - own
                others *= _count_common(near, second, second, words) - own
                common = _count_common(near, first, second, words) - others / (64 * len(words))
                score = abs(common / own - 1) - (pull[first] + pull[second]) / total
                if abs(common / own - 1) < _SURPLUS and score < best:
                    best, chosen[joint, 0], chosen[joint, 1] = score, first, second


@kernel
def _choose_by_points(
    start: Ints, members: Ints, given: _Candidates, b: Size, chosen: Ints, along: Floats
) -> None:
    """The straightest pair. Of equals the longest, which at the centre of a face are corners."""
    for joint in range(len(along)):
        best, shortest = np.inf, np.inf
        for k in range(start[joint], start[joint + 1]):
            span = load(given.spans, members[k], b, ONE)
            shortest = min(shortest, inner(span, span))
        for k in range(start[joint], start[joint + 1]):
            for m in range(start[joint], k):
                first, second = members[k], members[m]
                back = load(given.spans, first, b, ONE)
                side = load(given.spans, second, b, ONE) - back
                square = inner(side, side)
                t = -inner(back, side) / square
                if _NEAR_END < t < 1 - _NEAR_END:
                    aside = back + side * t
                    offset = np.sqrt(inner(aside, aside) / square)
                    missed = given.missed[first] + given.missed[second]
                    score = offset + missed + _FOR_LENGTH * np.sqrt(shortest / square)
                    if offset < _OFF_SEGMENT and score < best:
                        best, along[joint], chosen[joint, 0], chosen[joint, 1] = (
                            score,
                            t,
                            first,
                            second,
                        )
