"""Relaxation of whole clusters, each by a Cholesky factor within its envelope."""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Flags, Floats, Ints, aligned_zeros, blank, indices, offsets
from ....runtime.graph import group_by
from ....runtime.kernels.jit import kernel, step, wide
from ....runtime.kernels.tiles import (
    ONE,
    Size,
    Tile,
    accumulate,
    cholesky,
    diagonal_of,
    index_at,
    invert_lower,
    load,
    pivots_exceed,
    prefetch,
    size_of,
    store,
    summed,
    terms,
    transpose,
    zeros,
)
from ...matrix.blocks import Blocks, Part
from ...matrix.products import pull_of
from .by_joints import prefetch_joint
from .clusters import Clusters

_SINGULAR = 1e-12  # of a row's scale. A line through elements of aspect a has a pivot near 1 / a^2
_AHEAD = 64  # couplings to prefetch


class _Ordered(NamedTuple):
    """By position: ghosts first, and then cluster after cluster. A lone joint is one too."""

    first: Ints  # per cluster: its first position
    joint: Ints
    start: Ints  # of a position's couplings to earlier clusters
    column: Ints  # a joint, not a position
    couplings: Floats
    row_end: Ints  # row p of L ends before its diagonal, at `row_end[p + 1]`
    lower: Floats
    roots: Floats  # the inverses of L's diagonal blocks; for a lone joint, that of its own block
    b: Size


class ByClusters:
    def __init__(self, part: Part, clusters: Clusters, precision: type) -> None:
        blocks, count, b = part.blocks, part.blocks.joints, part.b
        # A cluster takes the turn of its first joint, which keeps the sweep's accesses near.
        leader, sizes, inside = indices(count), np.diff(clusters.start), np.zeros(count, np.int32)
        leader[clusters.joints] = np.repeat(clusters.joints[clusters.start[:-1]], sizes)
        inside[clusters.joints] = indices(len(clusters.joints)) - np.repeat(
            clusters.start[:-1], sizes
        )
        first = group_by(leader, count)[0]
        position, joint = first[leader] + inside, blank(count)
        joint[position] = indices(count)

        self._ghosts, links, reach = (
            part.joints.ghosts,
            np.zeros(count, np.int32),
            np.zeros(count, np.int32),
        )
        _count(blocks, self._ghosts, leader, position, links, reach)
        start, row_end = offsets(links), offsets(reach)
        couplings: tuple[Ints, Floats] = blank(start[-1]), np.empty((start[-1], b, b), precision)
        factor = aligned_zeros(row_end[-1], b, b), np.empty((count, b, b))
        first = np.r_[first[:-1][np.diff(first) > 0], count].astype(np.int32)
        self._ordered = _Ordered(first, joint, start, *couplings, row_end, *factor, blocks.b)
        _distribute(blocks, self._ghosts, leader, position, start.copy(), self._ordered)

    def factor(self, diagonal: Floats, scale: Floats) -> Flags:
        singular = np.zeros(len(scale), bool)
        _factor(self._ordered, diagonal, scale, singular)
        return singular

    def relax(self, stride: int, force: Floats, x: Floats) -> None:
        turns = range(self._ghosts, len(self._ordered.first) - 1)[::stride]
        b, k = (size_of(count, x.dtype == np.float32) for count in x.shape[1:])
        _relax(self._ordered._replace(b=b), turns.start, turns.stop, stride, force, x, k)


@kernel
def _count(
    blocks: Blocks, ghosts: int, leader: Ints, position: Ints, links: Ints, reach: Ints
) -> None:
    for i in range(ghosts, len(leader)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j = np.uint32(index_at(blocks.column, e))
            later = np.uint32(max(position[i], position[j]))
            if leader[i] == leader[j]:
                reach[later] = max(reach[later], abs(position[i] - position[j]))
            else:
                links[later] += 1


@kernel
def _distribute(
    blocks: Blocks, ghosts: int, leader: Ints, position: Ints, cursor: Ints, to: _Ordered
) -> None:
    b = blocks.b
    for i in range(ghosts, len(leader)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j, block = index_at(blocks.column, e), load(blocks.couplings, e, b, b)
            later, earlier, other = index_at(position, i), index_at(position, j), j
            if later < earlier:
                later, earlier, other, block = earlier, later, wide(i), transpose(block)
            if leader[i] == index_at(leader, j):
                store(to.lower, to.row_end[later + 1] - later + earlier, block)
            else:
                at = index_at(cursor, later)
                store(to.couplings, at, block)
                to.column[np.uint32(at)], cursor[np.uint32(later)] = other, at + 1


@step
def _row(ordered: _Ordered, p: int) -> tuple[int, int]:
    """Its first column, and the place that its column 0 would have."""
    base = index_at(ordered.row_end, p + 1) - p
    return index_at(ordered.row_end, p) - base, base


@kernel
def _factor(ordered: _Ordered, diagonal: Floats, scale: Floats, singular: Flags) -> None:
    """A singular pivot is stiffened by its rows' scale."""
    b, lower = ordered.b, ordered.lower
    for p in range(len(ordered.joint)):
        joint, (begin, base) = index_at(ordered.joint, p), _row(ordered, wide(p))
        pivot, own = load(diagonal, joint, b, b), load(scale, joint, b, ONE)
        for q in range(begin, p):
            block, (other_begin, other) = load(lower, base + q, b, b), _row(ordered, wide(q))
            for r in range(max(begin, other_begin), q):
                block = block - load(lower, base + r, b, b) @ transpose(
                    load(lower, other + r, b, b)
                )
            block = block @ transpose(load(ordered.roots, q, b, b))
            store(lower, base + q, block)
            pivot = pivot - block @ transpose(block)
        singular[joint] = not pivots_exceed(cholesky(pivot), own * _SINGULAR)
        pivot = pivot + diagonal_of(own * (1.0 * singular[joint]))
        store(ordered.roots, p, invert_lower(cholesky(pivot)))
    for cluster in range(len(ordered.first) - 1):
        lone = index_at(ordered.first, cluster)
        if ordered.first[cluster + 1] == lone + 1:
            root = load(ordered.roots, lone, b, b)
            store(ordered.roots, lone, transpose(root) @ root)


@step
def _pull(ordered: _Ordered, p: int, stride: int, x: Floats, k: Size) -> Tile:
    """Of the earlier clusters, as terms to be summed."""
    b, couplings = ordered.b, ordered.couplings
    total = terms(zeros(b, b), zeros(b, k))
    e, end = index_at(ordered.start, p), index_at(ordered.start, p + 1)
    prefetch(ordered.column, e + stride * _AHEAD, ONE)
    while e < end:
        prefetch(couplings, (e + stride * _AHEAD) * len(b) * len(b), ONE)
        total = total + terms(load(couplings, e, b, b), load(x, index_at(ordered.column, e), b, k))
        e += 1
    return total


@step
def _move(ordered: _Ordered, p: int, own: Tile, force: Floats, x: Floats, k: Size) -> None:
    b, i = ordered.b, index_at(ordered.joint, p)
    store(x, i, own)
    store(force, i, zeros(b, k))
    e, end = index_at(ordered.start, p), index_at(ordered.start, p + 1)
    while e < end:
        j = index_at(ordered.column, e)
        store(force, j, load(force, j, b, k) - pull_of(ordered.couplings, e, b, own, k))
        e += 1


@kernel
def _relax(
    ordered: _Ordered, cluster: int, stop: int, stride: int, force: Floats, x: Floats, k: Size
) -> None:
    """Balance each cluster, and take its pull off the earlier joints' forces."""
    first, joint, _, _, _, _, lower, roots, b = ordered
    while cluster != stop:
        low, high = index_at(first, cluster), index_at(first, cluster + 1)
        cluster += stride
        if high == low + 1:  # as most are
            i = index_at(joint, low)
            prefetch(roots, (low + stride * _AHEAD) * len(b) * len(b), ONE)
            prefetch_joint(i + stride * _AHEAD, force, x, b, k)
            pull = summed(_pull(ordered, low, stride, x, k), k)
            own = transpose(load(roots, low, b, b)) @ (load(force, i, b, k) - pull)
            _move(ordered, low, own, force, x, k)
            continue
        for p in range(low, high):
            total = _pull(ordered, wide(p), stride, x, k)
            q, base = _row(ordered, wide(p))
            while q < p:
                total = total + terms(
                    load(lower, base + q, b, b), load(x, index_at(joint, q), b, k)
                )
                q += 1
            i = index_at(joint, p)
            store(x, i, load(roots, p, b, b) @ (load(force, i, b, k) - summed(total, k)))
        for p in range(high - 1, low - 1, -1):
            i, (q, base) = index_at(joint, p), _row(ordered, wide(p))
            own = transpose(load(roots, p, b, b)) @ load(x, i, b, k)
            _move(ordered, wide(p), own, force, x, k)
            own = own * -1.0
            while q < p:
                accumulate(x, index_at(joint, q), transpose(load(lower, base + q, b, b)) @ own)
                q += 1
