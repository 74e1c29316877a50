"""A truss that is spectrally close to continuum elasticity.

Each coupling becomes a bar between its joints, of stiffness in proportion to the block's norm.
"""

import numpy as np

from ...runtime.arrays import Flags, Floats
from ...runtime.kernels.jit import kernel, step
from ...runtime.kernels.tiles import (
    ONE,
    Tile,
    accumulate,
    diagonal_of,
    index_at,
    inner,
    load,
    store,
    transpose,
)
from ..matrix.blocks import Blocks, Part
from .bars import bar_links
from .record import Links, link_size

_STIFFNESS = 1.0  # per unit of the block's Frobenius norm
_ROUNDING = 1e-9


def nearby_truss(part: Part, points: Floats, coupled: Flags) -> Links | None:
    """None if the matrix cannot be of that kind. Unknown coordinates, NaN, are filled in."""
    blocks, halo, axes = part.blocks, part.joints, range(part.b)
    sums = np.zeros_like(blocks.diagonal)
    _sum_couplings(blocks, halo.ghosts, sums)
    own = blocks.diagonal[:, axes, axes]
    springs = halo.combine(sums)[:, axes, axes] + own
    # K - sigma M, for one: a truss cannot show whether that is definite, so it must be factored.
    softened = (springs < -_ROUNDING * own).all(axis=1)
    if halo.team.sum(np.count_nonzero(softened)) > 0.25 * halo.starts[-1]:
        return None

    sums[:] = 0
    truss = blocks._replace(couplings=np.empty_like(blocks.couplings), diagonal=sums)
    _fill_in(part, points, coupled.any(axis=1))
    _place_bars(blocks, halo.ghosts, points, coupled.astype(float), truss)
    halo.combine(truss.diagonal)
    truss.diagonal[:, axes, axes] += np.where(coupled, np.abs(springs), own)
    return bar_links(truss)


def _fill_in(part: Part, points: Floats, needed: Flags) -> None:
    """A joint that has lost rows hides a coordinate. Its neighbours' mean is near enough."""
    blocks, halo, unknown = part.blocks, part.joints, np.isnan(points)
    wanted = unknown.any(axis=1) & needed
    if halo.team.any(wanted.any()):
        high, low = blocks.rows(), blocks.column
        totals = np.zeros((2, *points.shape))
        for near, far in ((high, low), (low, high)):
            chosen = wanted[near] & (high >= halo.ghosts)
            np.add.at(totals[0], near[chosen], np.nan_to_num(points[far[chosen]]))
            np.add.at(totals[1], near[chosen], ~unknown[far[chosen]])
        mean = halo.combine(totals[0]) / np.maximum(halo.combine(totals[1]), 1)
        points[unknown] = mean[unknown]
    points[np.isnan(points)] = 0


@kernel
def _sum_couplings(blocks: Blocks, ghosts: int, sums: Floats) -> None:
    for i in range(ghosts, len(sums)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            block = load(blocks.couplings, e, blocks.b, blocks.b)
            accumulate(sums, i, block)
            accumulate(sums, index_at(blocks.column, e), transpose(block))


@step
def _free_part(span: Tile, free: Floats, joint: int, blocks: Blocks) -> Tile:
    return diagonal_of(load(free, joint, blocks.b, ONE)) @ span


@kernel
def _place_bars(blocks: Blocks, ghosts: int, points: Floats, free: Floats, truss: Blocks) -> None:
    b = blocks.b
    for i in range(len(points)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j = index_at(blocks.column, e)
            span = load(points, i, b, ONE) - load(points, j, b, ONE)
            square = inner(span, span)
            k = _STIFFNESS * link_size(blocks, e) / square if square > 0 else 0.0
            high, low = _free_part(span, free, i, blocks), _free_part(span, free, j, blocks)
            store(truss.couplings, e, (high * -k) @ transpose(low))
            if i >= ghosts:
                accumulate(truss.diagonal, i, (high * k) @ transpose(high))
                accumulate(truss.diagonal, j, (low * k) @ transpose(low))
