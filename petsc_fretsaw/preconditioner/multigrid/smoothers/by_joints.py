"""Relaxation of one joint at a time."""

import numpy as np

from ....runtime.arrays import Flags, Floats
from ....runtime.kernels.jit import kernel, step
from ....runtime.kernels.tiles import (
    ONE,
    Size,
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

_SINGULAR = 1e-8  # of a row's scale: a softer diagonal block is stiffened, not to amplify noise
_AHEAD = 64  # couplings to prefetch: fewer come too late, and more are evicted


class ByJoints:
    def __init__(self, part: Part, precision: type) -> None:
        couplings: Floats = part.blocks.couplings.astype(precision, copy=False)
        self._blocks, self._ghosts = part.blocks._replace(couplings=couplings), part.joints.ghosts

    def factor(self, diagonal: Floats, scale: Floats) -> Flags:
        self._blocks, singular = (
            self._blocks._replace(diagonal=diagonal),
            np.zeros(len(scale), bool),
        )
        _invert(diagonal, scale, self._blocks.b, singular)
        return singular

    def relax(self, stride: int, force: Floats, x: Floats) -> None:
        turns = range(self._ghosts, len(x))[::stride]
        b, k = (size_of(count, x.dtype == np.float32) for count in x.shape[1:])
        _relax(self._blocks._replace(b=b), turns.start, turns.stop, stride, force, x, k)


@kernel
def _invert(diagonal: Floats, scale: Floats, b: Size, singular: Flags) -> None:
    for joint in range(len(singular)):
        block, own = load(diagonal, joint, b, b), load(scale, joint, b, ONE)
        lower = cholesky(block)
        if not pivots_exceed(lower, own * _SINGULAR):
            lower, singular[joint] = cholesky(block + diagonal_of(own)), True
        root = invert_lower(lower)
        store(diagonal, joint, transpose(root) @ root)


@step
def prefetch_joint(joint: int, force: Floats, x: Floats, b: Size, k: Size) -> None:
    for piece in range(0, len(b) * len(k), 8):
        for vector in (force, x):
            prefetch(vector, joint * len(b) * len(k) + piece, ONE)


@kernel
def _relax(
    inverted: Blocks, first: int, stop: int, stride: int, force: Floats, x: Floats, k: Size
) -> None:
    """Balance each joint, and take its pull off the lower joints' forces."""
    start, column, couplings, inverse, b = inverted
    i = first
    while i != stop:
        begin, end = index_at(start, i), index_at(start, i + 1)
        prefetch(column, begin + stride * _AHEAD, ONE)
        prefetch(inverse, (i + stride * _AHEAD) * len(b) * len(b), ONE)
        prefetch_joint(i + stride * _AHEAD, force, x, b, k)
        total, e = terms(zeros(b, b), zeros(b, k)), begin
        while e < end:
            prefetch(couplings, (e + stride * _AHEAD) * len(b) * len(b), ONE)
            total = total + terms(load(couplings, e, b, b), load(x, index_at(column, e), b, k))
            e += 1
        own = transpose(load(inverse, i, b, b)) @ (load(force, i, b, k) - summed(total, k))
        store(x, i, own)
        store(force, i, zeros(b, k))
        while begin < end:
            j = index_at(column, begin)
            store(force, j, load(force, j, b, k) - pull_of(couplings, begin, b, own, k))
            begin += 1
        i += stride
