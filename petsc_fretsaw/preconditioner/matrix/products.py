"""Products with a matrix in blocks, or with some of its blocks."""

from math import prod

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Flags, Floats, Ints, offsets, tally
from ...runtime.kernels.jit import kernel, step
from ...runtime.kernels.tiles import (
    ONE,
    Size,
    Tile,
    accumulate,
    index_at,
    load,
    load_strided,
    prefetch,
    size_of,
    store,
    summed,
    terms,
    transpose,
)
from .blocks import Blocks, Part

_AHEAD = 64  # couplings to prefetch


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


def times_part(part: Part, values: Floats, out: Floats | None = None) -> Floats:
    """The product with own rows: one vector, or several in columns. Collective."""
    out, ghosts = np.empty_like(values, order="C") if out is None else out, part.joints.ghosts
    shape = part.blocks.joints, part.b, prod(values.shape[1:])
    if part.joints.team.size == 1 and len(part.slot) == 0:
        x = np.ascontiguousarray(values).reshape(shape)
        _multiply(part.blocks, 0, x, out.reshape(shape), size_of(shape[2]))
        return out
    x, product = np.empty(shape, values.dtype), np.empty(shape, values.dtype)
    part.place(values.reshape(-1, shape[2]), x)
    product[:ghosts] = 0
    _multiply(part.blocks, ghosts, part.joints.fetch(x), product, size_of(shape[2]))
    part.take(part.joints.collect(product), out.reshape(-1, shape[2]))
    return out


@step
def pull_of(couplings: Floats, e: int, b: Size, own: Tile, k: Size) -> Tile:
    """On a coupling's lower joint, as the higher one moves by `own`."""
    if len(k) == 1:  # rows that are loaded apart need no shuffles
        return transpose(load_strided(couplings, e * len(b) * len(b), len(b), b, b)) @ own
    return transpose(load(couplings, e, b, b)) @ own


@kernel
def _multiply(blocks: Blocks, ghosts: int, x: Floats, product: Floats, k: Size) -> None:
    b = blocks.b
    for i in range(ghosts, len(x)):
        own = load(x, i, b, k)
        total = terms(load(blocks.diagonal, i, b, b), own)
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            prefetch(blocks.couplings, (e + _AHEAD) * len(b) * len(b), ONE)
            j, block = index_at(blocks.column, e), load(blocks.couplings, e, b, b)
            total = total + terms(block, load(x, j, b, k))
            accumulate(product, j, transpose(block) @ own)
        store(product, i, summed(total, k))


def scaled(part: Part, factors: Floats | None) -> Part:
    """T A T, for a factor to each local row."""
    if factors is None:
        return part
    blocks = part.blocks
    couplings = blocks.couplings * factors[blocks.rows(), :, None]
    couplings *= factors[blocks.column, None]
    diagonal = blocks.diagonal * factors[:, :, None] * factors[:, None]
    return part._replace(blocks=blocks._replace(couplings=couplings, diagonal=diagonal))


def along_axes(part: Part, x: Floats, magnitudes: bool = False) -> Floats:
    """The product with the couplings' diagonals alone. `x` is (local joints, b). Collective."""
    product = np.zeros(x.shape)
    _multiply_along_axes(part.blocks, part.joints.ghosts, magnitudes, x, product)
    return part.joints.combine(product)


@kernel
def _multiply_along_axes(
    blocks: Blocks, ghosts: int, magnitudes: bool, x: Floats, product: Floats
) -> None:
    for i in range(ghosts, len(x)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j = np.uint32(index_at(blocks.column, e))
            for axis in range(len(blocks.b)):
                value = blocks.couplings[np.uint32(e), axis, axis]
                value = abs(value) if magnitudes else value
                product[i, axis] += value * x[j, axis]
                product[j, axis] += value * x[i, axis]
