"""The dimension of the space that a mesh fills, where its rows do not tell."""

import numpy as np

from ...runtime.arrays import Ints, spread_over
from ...runtime.kernels.bits import count_bits
from ...runtime.kernels.jit import kernel, wide
from ...runtime.kernels.tiles import index_at
from .blocks import Blocks, Part

_SEEDS = 31
_IN_A_PLANE = 4.1  # a ball of four links over one of two: up to 4 there, and about 5 in space


def dimension_of(part: Part) -> int:
    """By how fast the balls around a few joints grow. Collective."""
    halo, sizes = part.joints, []
    reached = np.zeros(part.blocks.joints, np.int64)
    seeds = halo.ghosts + spread_over(halo.owned, _SEEDS)
    reached[seeds] = 1 << np.arange(len(seeds))
    for _ in range(4):
        sizes.append(_grow(part.blocks, reached.copy(), reached))
    small, large = halo.team.sum(np.array(sizes[1::2]))
    return 3 if large > _IN_A_PLANE * small else 2


@kernel
def _grow(blocks: Blocks, before: Ints, reached: Ints) -> int:
    """Each bit is one ball. Returns their joints in all."""
    for i in range(len(before)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j = np.uint32(index_at(blocks.column, e))
            reached[i] |= before[j]
            reached[j] |= before[i]
    count = wide(0)
    for i in range(len(before)):
        count += count_bits(reached[i])
    return count
