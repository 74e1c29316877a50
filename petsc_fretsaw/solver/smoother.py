"""One forward and one backward block Gauss-Seidel sweep on A.

Each is a single pass over the lower triangle; the forward one leaves the residual too. Ranks sweep
at the same time, each on its own block with a stiffened diagonal. `rest` is A minus those blocks.
"""

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Floats, Ints
from ..compiled.jit import kernel
from ..compiled.simd import (
    add,
    index_at,
    lane,
    load,
    load_pair,
    multiply,
    quad,
    row_sums,
    splat,
    store,
    store_pair,
    subtract,
    transposed_times,
)
from ..extension.transfer import invert
from ..matrix.blocks import Blocks, Part


class Smoother:
    """Vectors are over the local joints, as in `Transfer`."""

    def __init__(self, part: Part) -> None:
        self.blocks, self.halo = blocks, halo = part.blocks, part.joints
        ghosts = halo.ghosts
        self.inverse = np.empty_like(blocks.diagonal)
        singular = np.zeros(blocks.joints, bool)
        _invert_diagonal(blocks.diagonal, self.inverse, singular)

        first = blocks.start[ghosts]
        across = first + np.flatnonzero(blocks.column[first:] < ghosts)
        high = np.searchsorted(blocks.start, across, side="right") - 1
        low, couplings = blocks.column[across], blocks.couplings[across]
        on_boundary = halo.shared()
        on_boundary[high] = True
        self.edge = np.flatnonzero(on_boundary | singular)
        high, low = np.searchsorted(self.edge, high), np.searchsorted(self.edge, low)

        shift = np.zeros((len(self.edge), 2, 2))
        if halo.team.size > 1:
            total = np.zeros((blocks.joints, 2, 2))
            # Half of what makes each coupling across ranks semidefinite keeps the sweep convergent.
            left, values, right = np.linalg.svd(couplings)
            np.add.at(total, self.edge[high], 0.5 * (left * values[:, None]) @ left.swapaxes(1, 2))
            np.add.at(total, self.edge[low], 0.5 * (right.swapaxes(1, 2) * values[:, None]) @ right)
            shift = halo.collect(total)[self.edge]
        diagonal = blocks.diagonal[self.edge]
        trace = np.trace(diagonal, axis1=1, axis2=2)
        shift += (singular[self.edge] * np.where(trace > 0, trace, 1))[:, None, None] * np.eye(2)
        self.inverse[self.edge] = invert(diagonal + shift)
        shift[self.edge < ghosts] = 0

        own = np.arange(len(self.edge))
        self._from_ghosts = _block_matrix(high, low, couplings, len(own))
        self._rest_above = (self._from_ghosts.T - _block_matrix(own, own, shift, len(own))).tocsr()
        self._rest_below = self._from_ghosts - _block_matrix(own, own, shift, len(own))

    def _subtract(self, rest: sp.csr_matrix, x: Floats, residual: Floats) -> None:
        residual[self.edge] -= (rest @ x[self.edge].ravel()).reshape(-1, 2)

    def presmooth(self, force: Floats, x: Floats, residual: Floats) -> None:
        """Sweep from zero."""
        ghosts = self.halo.ghosts
        x[:ghosts] = residual[:ghosts] = 0
        _sweep_forward(self.blocks, self.inverse, ghosts, force, x, residual)
        self.halo.fetch(x[:-1])
        self._subtract(self._rest_below, x, residual)
        self.halo.collect(residual[:-1])

    def postsmooth(self, force: Floats, x: Floats) -> None:
        """Sweep back from `x`. This uses `force` up."""
        ghosts = self.halo.ghosts
        force[:ghosts] = 0
        self.halo.fetch(x[:-1])
        self._subtract(self._rest_above, x, force)
        self.halo.collect(force[:-1])
        _sweep_backward(self.blocks, self.inverse, ghosts, force, x)


def _block_matrix(rows: Ints, columns: Ints, blocks: Floats, size: int) -> sp.csr_matrix:
    row = np.broadcast_to(2 * rows[:, None, None] + [[0], [1]], blocks.shape)
    column = np.broadcast_to(2 * columns[:, None, None] + [0, 1], blocks.shape)
    return sp.csr_matrix((blocks.ravel(), (row.ravel(), column.ravel())), (2 * size,) * 2)


@kernel
def _invert_diagonal(diagonal: Floats, inverse: Floats, singular: Flags) -> None:
    for joint in range(len(singular)):
        block = load(diagonal, 4 * joint)
        a, b, c = lane(block, 0), lane(block, 1), lane(block, 3)
        determinant = a * c - b * b
        singular[joint] = not determinant > 1e-13 * a * c or min(a, c) < 1e-40 * max(a, c)
        store(inverse, 4 * joint, multiply(quad(c, -b, -b, a), splat(1 / determinant)))


@kernel
def _sweep_forward(
    blocks: Blocks, inverse: Floats, ghosts: int, force: Floats, x: Floats, residual: Floats
) -> None:
    start, column, couplings, _ = blocks
    for i in range(ghosts, len(start) - 1):
        begin, end = index_at(start, i), index_at(start, i + 1)
        total = splat(0.0)
        for e in range(begin, end):
            total = add(
                total, multiply(load(couplings, 4 * e), load_pair(x, 2 * index_at(column, e)))
            )
        unbalanced = subtract(load_pair(force, 2 * i), row_sums(total))
        own = transposed_times(load(inverse, 4 * i), unbalanced)
        store_pair(x, 2 * i, own)
        store_pair(residual, 2 * i, splat(0.0))
        for e in range(begin, end):
            at = 2 * index_at(column, e)
            pull = transposed_times(load(couplings, 4 * e), own)
            store_pair(residual, at, subtract(load_pair(residual, at), pull))


@kernel
def _sweep_backward(blocks: Blocks, inverse: Floats, ghosts: int, force: Floats, x: Floats) -> None:
    start, column, couplings, _ = blocks
    for i in range(len(start) - 2, ghosts - 1, -1):
        begin, end = index_at(start, i), index_at(start, i + 1)
        total = splat(0.0)
        for e in range(begin, end):
            total = add(
                total, multiply(load(couplings, 4 * e), load_pair(x, 2 * index_at(column, e)))
            )
        unbalanced = subtract(load_pair(force, 2 * i), row_sums(total))
        own = transposed_times(load(inverse, 4 * i), unbalanced)
        store_pair(x, 2 * i, own)
        for e in range(begin, end):
            at = 2 * index_at(column, e)
            pull = transposed_times(load(couplings, 4 * e), own)
            store_pair(force, at, subtract(load_pair(force, at), pull))
