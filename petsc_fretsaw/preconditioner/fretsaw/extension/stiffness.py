"""The diagonal blocks of B's copies. All its other values are those of the links."""

import numpy as np

from ....cholesky.columns import Columns
from ....runtime.arrays import NONE, Flags, Floats
from ....runtime.kernels.jit import kernel, step
from ....runtime.kernels.tiles import accumulate, identity, index_at, load
from ....runtime.ranks.halo import Halo
from ..links.record import Links, Remainders, find_remainders, link_end
from .symbolic import Symbolic


def copy_stiffness(symbolic: Symbolic, links: Links, scale: Floats, halo: Halo) -> Floats | None:
    """None if a cut joint is not understood. Collective."""
    blocks = np.zeros((len(symbolic.copies), *links.blocks.diagonal.shape[1:]))
    if halo.team.any(symbolic.summed.any()):
        remainders = find_remainders(links, scale, symbolic.summed, halo)
        if halo.team.any((symbolic.cut & ~remainders.understood).any()):
            return None
        _sum_diagonal(symbolic.columns, symbolic.summed, links, remainders, blocks)
    return blocks


@step
def _add_end(
    columns: Columns,
    k: int,
    source: int,
    near: int,
    far: int,
    links: Links,
    signed: Flags,
    to: Floats,
) -> None:
    joint = index_at(columns.joint, near)
    block, extra = link_end(links, source, joint, index_at(columns.joint, far))
    if not signed[joint]:
        block = block + identity(links.blocks.b) * extra
    accumulate(
        to, index_at(columns.copy, near), block * (columns.share[k, 0] / columns.share[k, 1])
    )


@kernel
def _sum_diagonal(
    columns: Columns, summed: Flags, links: Links, remainders: Remainders, to: Floats
) -> None:
    b = links.blocks.b
    for position in range(len(columns.joint)):
        joint, copy = index_at(columns.joint, position), index_at(columns.copy, position)
        is_summed = copy != NONE and summed[joint]
        if is_summed:
            accumulate(to, copy, load(remainders.blocks, joint, b, b) * columns.portion[copy])
        for k in range(index_at(columns.start, position), index_at(columns.start, position + 1)):
            row, source = index_at(columns.row, k), index_at(columns.source, k)
            if is_summed:
                _add_end(columns, k, source, position, row, links, remainders.signed, to)
            if index_at(columns.copy, row) != NONE and summed[columns.joint[row]]:
                _add_end(columns, k, ~source, row, position, links, remainders.signed, to)
