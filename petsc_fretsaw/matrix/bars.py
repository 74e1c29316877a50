"""Split a matrix into bars, and what they leave at each joint.

A symmetric coupling C is a bar, with the semidefinite matrix [[|C|, C], [C, |C|]]. For a truss,
in tension too, |C| = -C. A consistent mass or a compression gives C a positive part. The mass
pays for it on the diagonal. Compression does not, so a joint whose bars have only small positive
parts may be `signed`: it takes -C, not |C|, from each.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..compiled.jit import exported, kernel, step
from ..compiled.simd import Quad, add, lane, load, quad, store, subtract
from .blocks import Blocks, Part

ABSENT, BAR, OTHER = 0, 1, 2

_ROUNDING = 1e-6  # of the entries, as a file or single-precision assembly leaves them
_SLIGHT_COMPRESSION = 0.05


class Bars(NamedTuple):
    kind: Ints  # per coupling: ABSENT, BAR or OTHER
    remainder: Floats  # per joint: a support, a spring or a mass
    signed: Flags  # per joint
    understood: Flags  # per joint: only bars meet here, and they leave a semidefinite remainder


def find_bars(part: Part) -> Bars:
    blocks, halo = part.blocks, part.joints
    count = blocks.joints
    kind = np.empty(len(blocks.column), np.int8)
    remainder, excess = np.zeros((count, 2, 2)), np.zeros((count, 2, 2))
    strange = np.zeros(count, bool)
    _sum_bars(blocks, halo.ghosts, kind, remainder, excess, strange)
    halo.combine(remainder)
    halo.combine(excess)
    bars = Bars(kind, remainder, np.empty(count, bool), ~halo.anywhere(strange))
    _settle_remainders(blocks.diagonal, excess, bars)
    return bars


@exported
def bar_stiffness(couplings: Floats, bar: int, signed: bool) -> Quad:
    """What a bar adds to the diagonal block of one of its joints."""
    block = load(couplings, 4 * bar)
    a, b, c = -lane(block, 0), -0.5 * (lane(block, 1) + lane(block, 2)), -lane(block, 3)
    determinant = a * c - b * b
    if signed or (a + c > 0 and determinant > -1e-14 * (a + c) ** 2):
        return quad(a, b, b, c)
    # The square root of the block's square.
    shift = abs(determinant)
    scale = 1 / max(np.sqrt(a * a + 2 * b * b + c * c + 2 * shift), 1e-300)
    mixed = b * (a + c) * scale
    return quad((a * a + b * b + shift) * scale, mixed, mixed, (c * c + b * b + shift) * scale)


@kernel
def _sum_bars(
    blocks: Blocks, ghosts: int, kind: Ints, total: Floats, excess: Floats, strange: Flags
) -> None:
    couplings = blocks.couplings
    for i in range(len(strange)):
        for e in range(blocks.start[i], blocks.start[i + 1]):
            block, j = load(couplings, 4 * e), blocks.column[e]
            skew = abs(lane(block, 1) - lane(block, 2))
            size = abs(lane(block, 0)) + abs(lane(block, 1)) + abs(lane(block, 3)) + skew
            if size == 0:
                kind[e] = ABSENT
            elif skew > _ROUNDING * size:
                kind[e], strange[i], strange[j] = OTHER, True, True
            else:
                kind[e] = BAR
            if kind[e] == BAR and i >= ghosts:
                plain = bar_stiffness(couplings, e, True)
                extra = subtract(bar_stiffness(couplings, e, False), plain)
                _add_at_ends(total, i, j, plain)
                if lane(extra, 0) + lane(extra, 3) != 0:
                    _add_at_ends(excess, i, j, extra)


@step
def _add_at_ends(blocks: Floats, i: int, j: int, block: Quad) -> None:
    store(blocks, 4 * i, add(load(blocks, 4 * i), block))
    store(blocks, 4 * j, add(load(blocks, 4 * j), block))


@step
def _semidefinite(block: Quad, diagonal: Quad) -> bool:
    a = lane(block, 0) + _ROUNDING * lane(diagonal, 0)
    c = lane(block, 3) + _ROUNDING * lane(diagonal, 3)
    return bool(a >= 0 and c >= 0 and a * c >= lane(block, 1) ** 2)


@kernel
def _settle_remainders(diagonal: Floats, excess: Floats, bars: Bars) -> None:
    """Turn each joint's sum of -C into its remainder."""
    for joint in range(len(diagonal)):
        whole, extra = load(diagonal, 4 * joint), load(excess, 4 * joint)
        remainder = subtract(whole, load(bars.remainder, 4 * joint))
        signed = not _semidefinite(subtract(remainder, extra), whole)
        bars.signed[joint] = signed
        store(bars.remainder, 4 * joint, remainder if signed else subtract(remainder, extra))
        if signed:
            limit = _SLIGHT_COMPRESSION * (lane(whole, 0) + lane(whole, 3))
            if lane(extra, 0) + lane(extra, 3) > limit or not _semidefinite(remainder, whole):
                bars.understood[joint] = False


def sizes(blocks: Blocks) -> Floats:
    """Per coupling, the stiffness if it is a plain bar."""
    with np.errstate(over="ignore"):
        return np.abs(blocks.couplings[:, 0, 0] + blocks.couplings[:, 1, 1]).astype(np.float32)


def directions(blocks: Blocks) -> Floats:
    """Per coupling, the first row of |C| scaled to trace 1: (cos^2, cos sin) for a plain bar."""
    shapes = np.empty((len(blocks.column), 2), np.float32)
    _scale_to_unit_trace(blocks.couplings, shapes)
    return shapes


@kernel
def _scale_to_unit_trace(couplings: Floats, shapes: Floats) -> None:
    for e in range(len(shapes)):
        block = bar_stiffness(couplings, e, False)
        scale = 1 / max(lane(block, 0) + lane(block, 3), 1e-300)
        shapes[e, 0], shapes[e, 1] = lane(block, 0) * scale, lane(block, 1) * scale
