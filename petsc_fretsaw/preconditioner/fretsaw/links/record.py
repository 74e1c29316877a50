"""The record that every reader gives, and what its links leave at the joints.

A link with the coupling C adds K = -C T to the diagonal block at an end, where T carries a rigid
motion from there to the other end. A consistent mass or a compression gives K a negative part.
A mass pays for removing it out of the diagonal. Compression does not, so a joint whose links have
only small negative parts may be `signed`, and take them as they are.
"""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Flags, Floats
from ....runtime.kernels.jit import kernel, step, wide
from ....runtime.kernels.tiles import (
    ONE,
    Tile,
    accumulate,
    cholesky,
    diagonal_of,
    identity,
    index_at,
    inner,
    load,
    pivots_exceed,
    store,
    trace,
    transpose,
    zeros,
)
from ....runtime.ranks.halo import Halo
from ...matrix.blocks import Blocks

_ROUNDING = 1e-6  # of the entries, as a file or single-precision assembly leaves them
_UNSTRESSED = 1e-7  # of a link: the root in its lowest eigenvalue leaves as much rounding
_SLIGHT_COMPRESSION = 0.05  # of its links' trace: more would cut more, and risk an indefinite B


class Links(NamedTuple):
    """A matrix whose couplings are links. With R a joint's `frame`, T is R_far R_near^-1."""

    blocks: Blocks
    frames: Floats  # (joints, b, b); empty if T is the identity
    inverse_frames: Floats


class Remainders(NamedTuple):
    """What the links leave of each diagonal block. Valid only at the chosen joints."""

    blocks: Floats  # a support, a spring or a mass
    signed: Flags
    understood: Flags  # only links meet here, and they leave a semidefinite remainder


def find_remainders(links: Links, scale: Floats, chosen: Flags, halo: Halo) -> Remainders:
    """Collective. `chosen` must be the same on every rank that knows a joint."""
    total, excess = np.zeros(links.blocks.diagonal.shape), np.zeros(len(chosen))
    _sum_links(links, halo.ghosts, chosen, total, excess)
    remainders = Remainders(
        halo.combine(total), np.zeros(len(chosen), bool), np.zeros(len(chosen), bool)
    )
    _settle_remainders(links.blocks, scale, chosen, halo.combine(excess), remainders)
    return remainders


@step
def link_end(links: Links, source: int, near: int, far: int) -> tuple[Tile, float]:
    """K, and the multiple of the identity that makes the link semidefinite: NaN if it is no link.

    `source` is the coupling at its higher joint, and the complement of that at the lower.
    """
    b = links.blocks.b
    block = load(links.blocks.couplings, max(source, ~source), b, b) * -1.0
    if source < 0:
        block = transpose(block)
    if len(links.frames):
        block = block @ (load(links.frames, far, b, b) @ load(links.inverse_frames, near, b, b))
    skew, square = block - transpose(block), inner(block, block)
    if not inner(skew, skew) <= _ROUNDING**2 * square:
        return zeros(b, b), np.nan
    block, size, count = block - skew * 0.5, np.sqrt(square), len(b)
    mean = trace(block) / count
    spread = np.sqrt(max(square - count * mean * mean, 0.0) / (count * max(count - 1, 1)))
    # The lowest eigenvalue is at most this, and for a bar with mass it is just this.
    negative = max(spread - mean, 0.0)
    if count > 2:
        lower = cholesky(block + identity(b) * (negative + _ROUNDING * size))
        if not pivots_exceed(lower, zeros(b, ONE)):
            negative = max((count - 1) * spread - mean, 0.0)
    return block, 2 * negative if negative > _UNSTRESSED * size else 0.0


@kernel
def _sum_links(links: Links, ghosts: int, chosen: Flags, total: Floats, excess: Floats) -> None:
    blocks = links.blocks
    for i in range(ghosts, len(chosen)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j = index_at(blocks.column, e)
            if chosen[i] or chosen[j]:
                for source, near, far in ((e, wide(i), j), (~e, j, wide(i))):
                    if chosen[near]:
                        block, extra = link_end(links, source, near, far)
                        accumulate(total, near, block)
                        excess[near] += extra


@step
def _is_semidefinite(block: Tile, slack: Tile) -> bool:
    return pivots_exceed(cholesky(block + diagonal_of(slack)), slack * 0.0)


@kernel
def _settle_remainders(
    blocks: Blocks, scale: Floats, chosen: Flags, excess: Floats, remainders: Remainders
) -> None:
    """Turn each joint's sum of K into its remainder."""
    b = blocks.b
    for joint in range(len(chosen)):
        if chosen[joint]:
            whole, slack = (
                load(blocks.diagonal, joint, b, b),
                load(scale, joint, b, ONE) * _ROUNDING,
            )
            of_links = load(remainders.blocks, joint, b, b)
            remainder = whole - of_links
            paid = remainder - identity(b) * excess[joint]
            signed = remainders.signed[joint] = not _is_semidefinite(paid, slack)
            store(remainders.blocks, joint, remainder if signed else paid)
            slight = excess[joint] <= _SLIGHT_COMPRESSION * trace(of_links)
            remainders.understood[joint] = not signed or (
                slight and _is_semidefinite(remainder, slack)
            )
