"""A truss that is spectrally close to plane elasticity on linear triangles.

Each coupling becomes a bar along its edge, of stiffness in proportion to the block's norm.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..compiled.jit import kernel, step, wide
from ..compiled.simd import Quad, add, lane, load, quad, store, transpose
from .blocks import Blocks, Part

_STIFFNESS = 1.0  # per unit of the block's Frobenius norm
_ROUNDING = 1e-9


def points_from_modes(part: Part, modes: list[Floats]) -> Floats | None:
    """Coordinates of the own rows, up to a shift and a scale, from the rigid-body modes.

    Every mode is a translation plus a rotation. The one that varies most along the couplings
    holds the most rotation, and only differences of coordinates are needed.
    """
    blocks, team = part.blocks, part.joints.team
    full = _paired(part)
    high, low = blocks.rows(), blocks.column
    along = full[high] & full[low] & blocks.couplings.all(axis=(1, 2))
    high, low = high[along], low[along]
    fields = [_by_joint(part, mode) for mode in modes]
    variation = team.sum(np.array([np.sum((each[high] - each[low]) ** 2) for each in fields]))
    if len(modes) != 3 or not variation.max() > 0:
        return None
    rotation = fields[int(variation.argmax())]
    return np.column_stack([rotation[:, 1], -rotation[:, 0]]).ravel()[part.own_slots()]


def nearby_truss(part: Part, coordinates: Floats) -> Part | None:
    """`coordinates` has one value per own row. None if the matrix cannot be of that kind."""
    blocks, halo = part.blocks, part.joints
    full = _paired(part)
    # Rows split between ranks are a few; rows removed for supports would be clamped by this truss.
    if halo.team.any(np.count_nonzero(~full[halo.ghosts :]) > 2):
        return None
    row_sums, coupled = np.zeros_like(blocks.diagonal), np.zeros((blocks.joints, 2), np.int32)
    _sum_rows(blocks, halo.ghosts, row_sums, coupled)
    row_sums = halo.combine(row_sums) + blocks.diagonal
    free = (halo.combine(coupled) > 0) & full[:, None]

    own = blocks.diagonal[:, [0, 1], [0, 1]]
    springs = row_sums[:, [0, 1], [0, 1]]
    # K - sigma M, for one: a truss cannot show whether that is definite, so it must be factored.
    softened = (springs < -_ROUNDING * own).all(axis=1)
    if halo.team.sum(np.count_nonzero(softened)) > 0.25 * halo.starts[-1]:
        return None
    springs = np.where(free, np.abs(springs), own)

    couplings, diagonal = np.empty_like(blocks.couplings), np.zeros_like(blocks.diagonal)
    truss = Blocks(blocks.start, blocks.column, couplings, diagonal)
    _place_bars(blocks, halo.ghosts, _by_joint(part, coordinates), free, truss)
    halo.combine(diagonal)
    diagonal[:, [0, 1], [0, 1]] += springs
    return part._replace(blocks=truss)


def _by_joint(part: Part, own_rows: Floats) -> Floats:
    values = np.zeros((part.blocks.joints, 2))
    values.ravel()[part.own_slots()] = own_rows
    return part.joints.fetch(values)


def _paired(part: Part) -> Flags:
    return _by_joint(part, np.ones(len(part.slot)))[:, 1] > 0


@step
def _accumulate(blocks: Floats, joint: int, block: Quad) -> None:
    store(blocks, 4 * joint, add(load(blocks, 4 * joint), block))


@kernel
def _sum_rows(blocks: Blocks, ghosts: int, row_sums: Floats, coupled: Floats) -> None:
    for i in range(ghosts, len(row_sums)):
        for e in range(blocks.start[i], blocks.start[i + 1]):
            j, block = wide(blocks.column[e]), load(blocks.couplings, 4 * e)
            _accumulate(row_sums, i, block)
            _accumulate(row_sums, j, transpose(block))
            for entry in range(4):
                if lane(block, entry) != 0:
                    coupled[i, entry >> 1] = coupled[j, entry & 1] = 1


@kernel
def _place_bars(blocks: Blocks, ghosts: int, points: Floats, free: Flags, truss: Blocks) -> None:
    for i in range(len(points)):
        for e in range(blocks.start[i], blocks.start[i + 1]):
            j, block = wide(blocks.column[e]), load(blocks.couplings, 4 * e)
            norm = np.hypot(
                np.hypot(lane(block, 0), lane(block, 1)), np.hypot(lane(block, 2), lane(block, 3))
            )
            x, y = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1]
            k = _STIFFNESS * norm / (x * x + y * y) if x != 0 or y != 0 else 0.0
            if not (free[i, 0] or free[i, 1]) or not (free[j, 0] or free[j, 1]):
                k = 0.0
            xi, yi, xj, yj = x * free[i, 0], y * free[i, 1], x * free[j, 0], y * free[j, 1]
            store(
                truss.couplings, 4 * e, quad(-k * xi * xj, -k * xi * yj, -k * yi * xj, -k * yi * yj)
            )
            if i >= ghosts:
                _accumulate(
                    truss.diagonal, i, quad(k * xi * xi, k * xi * yi, k * xi * yi, k * yi * yi)
                )
                _accumulate(
                    truss.diagonal, j, quad(k * xj * xj, k * xj * yj, k * xj * yj, k * yj * yj)
                )
