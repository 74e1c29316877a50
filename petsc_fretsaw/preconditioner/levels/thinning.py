"""Keep about one joint in eight, and let each other one follow a few of them nearby.

The weights w of a joint i add up to one, and the sum of w_j (x_j - x_i) is zero, so any linear
field is interpolated exactly. That holds under any affine map of the coordinates, so a body may
turn. Of all such weights these have the least sum of w_j^2 / p_j, where the pull p_j is the square
of (S + S^2)_ij, and S holds the sizes of the couplings, with rows that add up to one. A joint that
cannot follow so is kept. Each rank thins its own joints.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import NONE, Flags, Floats, Ints, blank, offsets
from ...runtime.kernels.jit import kernel, step, wide
from ...runtime.kernels.tiles import (
    ONE,
    Size,
    cholesky,
    identity,
    index_at,
    inner,
    invert_lower,
    load,
    trace,
    transpose,
    zeros,
)
from ..links.record import link_size
from ..matrix.blocks import Blocks, Part
from .interpolation import Parents

_WEAK = 0.02  # of a joint's largest coupling: it does not follow across a smaller one
_BARRED = {2: 8, 3: 26}  # joints around a kept one, as on a grid of which every other row stays
_MOST_PARENTS = 8  # the corners of a brick
_MISS = 1e-3  # of the distance to the parents: what a linear field may be off by
# The sum of the weights' magnitudes. Over 1 a joint lies outside its parents, and takes more of
# them; over the second it is kept instead.
_INSIDE, _OUTSIDE = 1.4, 3.0
_ROUNDS = 3  # of keeping some of the joints that cannot follow. The last keeps them all
_OPEN, _KEPT, _FOLLOWS, _HELD = 0, 1, 2, 3


class _Neighbours(NamedTuple):
    """Of the own joints. In each list the `kept` ones come first."""

    start: Ints
    joint: Ints
    share: Floats  # S; 0 for a weak coupling
    kept: Ints


class _Scratch(NamedTuple):
    pull: Floats  # per joint, and zero between uses
    listed: Ints  # the joints that have one


def find_followers(part: Part, points: Floats, free: Flags, held: Flags) -> Parents:
    """`held` joints do not move below. Those that are neither that nor `free` are kept."""
    halo, blocks, ghosts = part.joints, part.blocks, part.joints.ghosts
    counts, usable = np.zeros(halo.owned, np.int32), ~held[ghosts:]
    _count_neighbours(blocks, ghosts, usable, counts)
    start = offsets(counts)
    near = _Neighbours(start, blank(start[-1]), np.empty(start[-1], np.float32), 0 * counts)
    _list_neighbours(blocks, ghosts, usable, start[:-1].copy(), np.zeros(halo.owned), near)

    state = np.where(usable, np.int8(_OPEN), np.int8(_HELD))
    scratch, points = _Scratch(np.zeros(halo.owned), blank(halo.owned)), points[ghosts:]
    usual = float(np.median(counts)) if halo.owned else 1
    _keep_apart(near, _BARRED[part.b] / max(usual, 1) - 1, scratch, state)
    state[usable & ~free[ghosts:]] = _KEPT

    shape = halo.owned, _MOST_PARENTS
    parents = Parents(np.full(shape, NONE, np.int64), np.zeros(shape))
    for left in reversed(range(_ROUNDS)):
        waiting = np.flatnonzero((state == _FOLLOWS) & (parents.ids[:, 0] == NONE))
        _put_kept_first(state, near)
        _follow(waiting, near, points, blocks.b, scratch, parents)
        state[waiting[parents.ids[waiting, 0] == NONE]] = _OPEN if left else _KEPT
        _keep_apart(near, 0.0, scratch, state)
    kept = np.flatnonzero(state == _KEPT)
    parents.ids[kept, 0], parents.weights[kept, 0] = kept, 1
    np.add(parents.ids, halo.first, out=parents.ids, where=parents.ids != NONE)
    return parents


@kernel
def _count_neighbours(blocks: Blocks, ghosts: int, usable: Flags, counts: Ints) -> None:
    for i in range(len(counts)):
        for e in range(index_at(blocks.start, ghosts + i), index_at(blocks.start, ghosts + i + 1)):
            j = index_at(blocks.column, e) - ghosts
            if j >= 0 and usable[i] and usable[np.uint32(j)]:
                counts[i] += 1
                counts[np.uint32(j)] += 1


@kernel
def _list_neighbours(
    blocks: Blocks, ghosts: int, usable: Flags, cursor: Ints, largest: Floats, near: _Neighbours
) -> None:
    for i in range(len(cursor)):
        for e in range(index_at(blocks.start, ghosts + i), index_at(blocks.start, ghosts + i + 1)):
            j = index_at(blocks.column, e) - ghosts
            if j >= 0 and usable[i] and usable[np.uint32(j)]:
                # Over the diagonal, to stay within single precision whatever the unit.
                size = link_size(blocks, wide(e))
                for own, other in ((wide(i), j), (j, wide(i))):
                    at = np.uint32(index_at(cursor, own))
                    share = size / blocks.diagonal[np.uint32(ghosts + own), 0, 0]
                    near.joint[at], near.share[at], cursor[np.uint32(own)] = other, share, at + 1
                    largest[np.uint32(own)] = max(largest[np.uint32(own)], share)
    for i in range(len(cursor)):
        total, slots = 0.0, range(index_at(near.start, i), index_at(near.start, i + 1))
        for slot in slots:
            near.share[np.uint32(slot)] *= near.share[np.uint32(slot)] > _WEAK * largest[i]
            total += near.share[np.uint32(slot)]
        for slot in slots:
            near.share[np.uint32(slot)] /= total + (total == 0)


@step
def _add_pull(joint: int, amount: float, count: int, scratch: _Scratch) -> int:
    """Returns how many joints are listed now."""
    if scratch.pull[np.uint32(joint)] == 0 and amount > 0:
        scratch.listed[np.uint32(count)] = joint
        count += 1
    scratch.pull[np.uint32(joint)] += amount
    return count


@step
def _bring_forward(place: int, count: int, scratch: _Scratch) -> None:
    """The strongest of the listed joints from this place on."""
    best, listed = place, scratch.listed
    for k in range(place + 1, count):
        if scratch.pull[index_at(listed, k)] > scratch.pull[index_at(listed, best)]:
            best = k
    listed[place], listed[best] = listed[best], listed[place]


@step
def _clear(count: int, scratch: _Scratch) -> None:
    for k in range(count):
        scratch.pull[index_at(scratch.listed, k)] = 0


@kernel
def _keep_apart(near: _Neighbours, further: float, scratch: _Scratch, state: Ints) -> None:
    """Keep each open joint in turn. It bars its neighbours, and `further` times as many beyond."""
    for i in range(len(state)):
        if state[i] != _OPEN:
            continue
        state[i], count = _KEPT, wide(0)
        slots = range(index_at(near.start, i), index_at(near.start, i + 1))
        beyond = wide(further * len(slots))
        for at in slots:
            j = index_at(near.joint, at)
            if state[j] == _OPEN and near.share[at] > 0:
                state[j] = _FOLLOWS
            for on in range(index_at(near.start, j), index_at(near.start, j + (beyond > 0))):
                pull = near.share[np.uint32(at)] * near.share[np.uint32(on)]
                count = _add_pull(index_at(near.joint, on), pull, count, scratch)
        for at in slots:
            scratch.pull[index_at(near.joint, at)] = 0
        scratch.pull[i] = 0
        for k in range(min(beyond, count)):
            _bring_forward(wide(k), count, scratch)
            j = index_at(scratch.listed, k)
            if state[j] == _OPEN and scratch.pull[j] > 0:
                state[j] = _FOLLOWS
        _clear(count, scratch)


@kernel
def _put_kept_first(state: Ints, near: _Neighbours) -> None:
    for i in range(len(state)):
        first = np.uint32(near.start[i] + near.kept[i])
        for slot in range(wide(first), index_at(near.start, i + 1)):
            at = np.uint32(slot)
            if state[index_at(near.joint, slot)] == _KEPT:
                near.joint[at], near.joint[first] = near.joint[first], near.joint[at]
                near.share[at], near.share[first] = near.share[first], near.share[at]
                first = np.uint32(first + 1)
        near.kept[i] = first - near.start[i]


@step
def _pull_of_kept(joint: int, factor: float, count: int, near: _Neighbours, to: _Scratch) -> int:
    first = index_at(near.start, joint)
    for at in range(first, first + index_at(near.kept, joint)):
        count = _add_pull(index_at(near.joint, at), factor * near.share[np.uint32(at)], count, to)
    return count


@step
def _fit(i: int, count: int, points: Floats, b: Size, scratch: _Scratch, weights: Floats) -> float:
    """On the first listed joints. Returns the sum of |w|, or infinity if they cannot do it.

    With p adding up to one, m and C are the mean and the covariance of the spans d, and
    w_j = p_j (1 - (d_j - m)^T C^-1 m).
    """
    here, total, mean, square = load(points, i, b, ONE), 0.0, zeros(b, ONE), zeros(b, b)
    for k in range(count):
        j = index_at(scratch.listed, k)
        span, pull = load(points, j, b, ONE) - here, scratch.pull[j] ** 2
        total, mean, square = (
            total + pull,
            mean + span * pull,
            square + (span * pull) @ transpose(span),
        )
    mean, square = mean * (1 / total), square * (1 / total)
    # Parents in a plane, on a line or in one point will do, if i lies there too.
    slack = _MISS**3 * trace(square) + (trace(square) == 0)
    root = invert_lower(cholesky(square - mean @ transpose(mean) + identity(b) * slack))
    lean, reach = transpose(root) @ (root @ mean), 0.0
    for k in range(count):
        j = index_at(scratch.listed, k)
        aside = inner(load(points, j, b, ONE) - here - mean, lean)
        weights[i, k] = scratch.pull[j] ** 2 / total * (1 - aside)
        reach += abs(weights[i, k])
    return reach if slack**2 * inner(lean, lean) <= _MISS**2 * trace(square) else np.inf


@kernel
def _follow(
    joints: Ints, near: _Neighbours, points: Floats, b: Size, scratch: _Scratch, parents: Parents
) -> None:
    """All kept neighbours if they will do; or else the fewest kept joints within two links."""
    for i in joints:
        count = _pull_of_kept(i, 1.0, wide(0), near, scratch)
        taken, reach = count, np.inf
        if 0 < count <= _MOST_PARENTS:
            reach = _fit(i, count, points, b, scratch, parents.weights)
        if not reach <= _INSIDE:
            for at in range(index_at(near.start, i), index_at(near.start, i + 1)):
                share = float(near.share[at])
                count = _pull_of_kept(index_at(near.joint, at), share, count, near, scratch)
            taken = wide(0)
            while taken < min(count, _MOST_PARENTS) and not reach <= _INSIDE:
                _bring_forward(taken, count, scratch)
                taken += 1
                reach = _fit(i, taken, points, b, scratch, parents.weights)
        taken = taken if reach <= _OUTSIDE else wide(0)
        for k in range(_MOST_PARENTS):
            parents.ids[i, k] = scratch.listed[k] if k < taken else NONE
            parents.weights[i, k] *= k < taken
        _clear(count, scratch)
