"""Products with a matrix in blocks, or with some of its blocks."""

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Flags, Floats, Ints, offsets, tally
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.tiles import ONE, accumulate, index_at, load, summed, terms, transpose
from .blocks import Blocks, Part


def block_matrix(rows: Ints, columns: Ints, blocks: Floats, joints: int) -> sp.bsr_matrix:
    order, size = np.argsort(rows, kind="stable"), blocks.shape[1] * joints
    given = blocks[order].astype(float), columns[order], offsets(tally(rows, joints))
    return sp.bsr_matrix(given, (size, size), blocksize=blocks.shape[1:])


def rows_near(part: Part, chosen: Flags) -> tuple[Ints, sp.bsr_matrix]:
    """Some local joints, and on those this rank's share of the chosen joints' rows and columns."""
    blocks, ghosts = part.blocks, part.joints.ghosts
    high, low = blocks.rows(), blocks.column
    touching = np.flatnonzero(chosen[high] | chosen[low])
    touching = touching[high[touching] >= ghosts]
    near = np.unique(np.r_[high[touching], low[touching], np.flatnonzero(chosen)])
    high, low = np.searchsorted(near, [high[touching], low[touching]])
    own, couplings = np.arange(len(near)), blocks.couplings[touching]
    diagonal = blocks.diagonal[near] * (near >= ghosts)[:, None, None]
    values = np.concatenate([couplings, couplings.swapaxes(1, 2), diagonal])
    return near, block_matrix(np.r_[high, low, own], np.r_[low, high, own], values, len(near))


def times_joints(matrix: sp.bsr_matrix, x: Floats) -> Floats:
    """`x` is (joints, b, k)."""
    return (matrix @ x.reshape(-1, x.shape[2])).reshape(x.shape)


def times_part(part: Part, values: Floats) -> Floats:
    """The product with a vector of own rows. Collective."""
    x = part.by_joint(values)
    product = np.zeros(x.shape)
    _multiply(part.blocks, part.joints.ghosts, x, product)
    return part.joints.collect(product).ravel()[part.own_slots()]


@kernel
def _multiply(blocks: Blocks, ghosts: int, x: Floats, product: Floats) -> None:
    b = blocks.b
    for i in range(ghosts, len(x)):
        own = load(x, i, b, ONE)
        total = terms(load(blocks.diagonal, i, b, b), own)
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j, block = index_at(blocks.column, e), load(blocks.couplings, e, b, b)
            total = total + terms(block, load(x, j, b, ONE))
            accumulate(product, j, transpose(block) @ own)
        accumulate(product, i, summed(total, ONE))
