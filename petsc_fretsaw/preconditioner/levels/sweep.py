"""One forward and one backward block Gauss-Seidel sweep on A.

With A = L + D + L^T in blocks, S = (D + L)^-1.

Each is a single pass over the lower triangle; the forward one leaves the residual too. Ranks sweep
at the same time, each on its own block with a stiffened diagonal. `rest` is A minus those blocks.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.tiles import (
    ONE,
    Size,
    cholesky,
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
from ...runtime.memory import narrowed
from ..matrix.blocks import Blocks, Part
from ..matrix.rows import Rows

_SINGULAR = 1e-8  # of a row's scale: a softer diagonal block is stiffened, not to amplify noise
_AHEAD = 64  # couplings to prefetch: fewer come too late, and more are evicted


class Sweep:
    """Vectors are (local joints, b, k). Every method is collective."""

    def __init__(self, part: Part, rows: Rows, in_single: bool) -> None:
        """`in_single` halves the sweeps' traffic, and uses the part's couplings up."""
        halo, ghosts, b, scale = part.joints, part.joints.ghosts, part.b, rows.scale
        blocks = part.blocks
        used: dict[str, Any] = {"where": ~rows.supporting, "initial": 1}
        if in_single and scale.min(**used) > 1e-25 and scale.max(**used) < 1e35:
            blocks = blocks._replace(couplings=narrowed(blocks.couplings))
        inverse, singular = np.empty_like(blocks.diagonal), np.zeros(blocks.joints, bool)
        _invert_diagonal(blocks, scale, inverse, singular)

        first = blocks.start[ghosts]
        across = first + np.flatnonzero(blocks.column[first:] < ghosts)
        high = np.searchsorted(blocks.start, across, side="right") - 1
        low, couplings = blocks.column[across], blocks.couplings[across].astype(float)
        on_boundary = halo.shared()
        on_boundary[high] = True
        self.edge = np.flatnonzero(on_boundary | singular)

        shift = (singular[self.edge, None] * scale[self.edge])[:, :, None] * np.eye(b)
        if halo.team.size > 1:
            shift += halo.collect(_stiffening(couplings, high, low, scale))[self.edge]
        inverse[self.edge] = np.linalg.inv(blocks.diagonal[self.edge] + shift)
        shift[self.edge < ghosts] = 0
        self.halo, self._blocks = halo, blocks._replace(diagonal=inverse)

        own = np.arange(len(self.edge))
        ends = np.searchsorted(self.edge, high), np.searchsorted(self.edge, low)
        from_ghosts = _block_matrix(*ends, couplings, len(own))
        shifts = _block_matrix(own, own, shift, len(own))
        self._rest_above, self._rest_below = (from_ghosts.T - shifts).tocsr(), from_ghosts - shifts

    def _subtract(self, rest: sp.csr_matrix, x: Floats, force: Floats) -> None:
        self.halo.fetch(x)
        if len(self.edge):
            near = x[self.edge]
            force[self.edge] -= (rest @ near.reshape(-1, x.shape[2])).reshape(near.shape)
        self.halo.collect(force)

    def presmooth(self, force: Floats, x: Floats) -> None:
        """Sweep from zero, and leave the residual in `force`."""
        ghosts = self.halo.ghosts
        x[:ghosts] = force[:ghosts] = 0
        _sweep(self._blocks, range(ghosts, len(x)), force, x)
        self._subtract(self._rest_below, x, force)

    def postsmooth(self, force: Floats, x: Floats) -> None:
        """Sweep back from `x`. This uses `force` up."""
        ghosts = self.halo.ghosts
        force[:ghosts] = 0
        self._subtract(self._rest_above, x, force)
        _sweep(self._blocks, range(len(x) - 1, ghosts - 1, -1), force, x)


def _stiffening(couplings: Floats, high: Ints, low: Ints, scale: Floats) -> Floats:
    """Half of what makes each coupling across ranks semidefinite keeps the sweep convergent."""
    total = np.zeros((len(scale), *couplings.shape[1:]))
    units = np.sqrt(np.minimum(scale[high], scale[low]))  # a frame's rows differ in theirs
    units = units[:, :, None] * units[:, None, :]
    left, values, right = np.linalg.svd(couplings / units)
    for joints, basis in ((high, left), (low, right.swapaxes(1, 2))):
        np.add.at(total, joints, 0.5 * units * ((basis * values[:, None]) @ basis.swapaxes(1, 2)))
    return total


def _block_matrix(rows: Ints, columns: Ints, blocks: Floats, size: int) -> sp.csr_matrix:
    b = blocks.shape[1]
    row = np.broadcast_to(b * rows[:, None, None] + np.arange(b)[:, None], blocks.shape)
    column = np.broadcast_to(b * columns[:, None, None] + np.arange(b), blocks.shape)
    return sp.csr_matrix((blocks.ravel(), (row.ravel(), column.ravel())), (b * size,) * 2)


def _sweep(inverted: Blocks, joints: range, force: Floats, x: Floats) -> None:
    _relax(inverted, joints.start, joints.stop, joints.step, force, x, size_of(x.shape[2]))


@kernel
def _invert_diagonal(blocks: Blocks, scale: Floats, inverse: Floats, singular: Flags) -> None:
    b = blocks.b
    for joint in range(len(singular)):
        lower = cholesky(load(blocks.diagonal, joint, b, b))
        singular[joint] = not pivots_exceed(lower, load(scale, joint, b, ONE) * _SINGULAR)
        root = invert_lower(lower)
        store(inverse, joint, transpose(root) @ root)


@kernel
def _relax(
    inverted: Blocks, first: int, stop: int, stride: int, force: Floats, x: Floats, k: Size
) -> None:
    """Balance each joint, and take its pull off the lower joints' forces."""
    start, column, couplings, inverse, b = inverted
    i = first
    while i != stop:
        begin, end = index_at(start, i), index_at(start, i + 1)
        prefetch(inverse, (i + stride * _AHEAD) * len(b) * len(b), ONE)
        for piece in range(0, len(b) * len(k), 8):
            for vector in (force, x):
                prefetch(vector, (i + stride * _AHEAD) * len(b) * len(k) + piece, ONE)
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
            store(force, j, load(force, j, b, k) - transpose(load(couplings, begin, b, b)) @ own)
            begin += 1
        i += stride
