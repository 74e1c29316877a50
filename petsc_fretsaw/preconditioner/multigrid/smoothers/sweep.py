"""One forward and one backward block Gauss-Seidel sweep: S = (D + L)^-1, for A = L + D + L^T.

Each is a single pass over the lower triangle; the forward one leaves the residual too. Ranks sweep
at the same time, each on its own block with a stiffened diagonal. `rest` is A minus those blocks.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ....runtime.arrays import Flags, Floats, Ints
from ....runtime.kernels.jit import kernel, step
from ....runtime.kernels.tiles import (
    ONE,
    Size,
    Tile,
    accumulate,
    cholesky,
    diagonal_of,
    identity,
    inner,
    invert_lower,
    load,
    size_of,
    trace,
    transpose,
)
from ...matrix.blocks import Part
from ...matrix.rows import Rows, fits_single
from .by_clusters import ByClusters
from .by_joints import ByJoints
from .clusters import Clusters

_HERON = 8  # steps: each halves what is left in a direction that has no stiffness


class _Relaxation(Protocol):
    def factor(self, diagonal: Floats, scale: Floats) -> Flags:
        """Returns the joints whose pivots were singular, and have had their scale added."""

    def relax(self, stride: int, force: Floats, x: Floats) -> None: ...


class _Rest(NamedTuple):
    """Blocks in the lower triangle."""

    high: Ints
    low: Ints
    blocks: Floats
    b: Size


class Sweep:
    """Vectors are (local joints, b, k). Every method is collective."""

    def __init__(self, part: Part, rows: Rows, clusters: Clusters, precision: type) -> None:
        halo, ghosts, blocks, scale = part.joints, part.joints.ghosts, part.blocks, rows.scale

        first = blocks.start[ghosts]
        across = first + np.flatnonzero(blocks.column[first:] < ghosts)
        high = blocks.rows_at(across)
        low, couplings = (
            blocks.column[across],
            blocks.couplings[across].astype(precision).astype(float),
        )
        shift = np.zeros(blocks.diagonal.shape)  # most of its pages are never written
        diagonal = blocks.diagonal.copy()
        units = np.sqrt(np.minimum(scale[high], scale[low]))  # a frame's rows differ in theirs
        _stiffen(couplings, high, low, units, shift, blocks.b)
        if halo.team.size > 1:
            diagonal += halo.collect(shift)

        self._relaxation: _Relaxation = (
            ByClusters(part, clusters, precision)
            if len(clusters.joints)
            else ByJoints(part, precision)
        )
        singular = self._relaxation.factor(diagonal, scale)
        on_edge = halo.shared() | singular
        on_edge[high] = True
        edge = ghosts + np.flatnonzero(on_edge[ghosts:])
        shift = shift[edge] + (singular[edge, None] * scale[edge])[:, :, None] * np.eye(part.b)
        self.halo = halo
        self.takes_single = precision == np.float32 and fits_single(scale)
        self._rest = _Rest(
            np.r_[high, edge], np.r_[low, edge], np.concatenate([couplings, -shift]), blocks.b
        )

    def presmooth(self, force: Floats, x: Floats) -> None:
        ghosts = self.halo.ghosts
        x[:ghosts] = force[:ghosts] = 0
        self._relaxation.relax(1, force, x)
        self.halo.exchange(x, force)
        _subtract_below(self._rest, x, force, size_of(x.shape[2]))

    def postsmooth(self, force: Floats, x: Floats) -> None:
        force[: self.halo.ghosts] = 0
        _subtract_above(self._rest, x, force, size_of(x.shape[2]))
        self.halo.exchange(x, force)
        self._relaxation.relax(-1, force, x)


@kernel
def _subtract_below(rest: _Rest, x: Floats, force: Floats, k: Size) -> None:
    for e in range(len(rest.high)):
        pull = load(rest.blocks, e, rest.b, rest.b) @ load(x, rest.low[e], rest.b, k)
        accumulate(force, rest.high[e], pull * -1.0)


@kernel
def _subtract_above(rest: _Rest, x: Floats, force: Floats, k: Size) -> None:
    for e in range(len(rest.high)):
        block = transpose(load(rest.blocks, e, rest.b, rest.b))
        accumulate(force, rest.low[e], (block @ load(x, rest.high[e], rest.b, k)) * -1.0)


@kernel
def _stiffen(
    couplings: Floats, high: Ints, low: Ints, units: Floats, total: Floats, b: Size
) -> None:
    """Half of what makes each coupling across ranks semidefinite keeps the sweep convergent."""
    for e in range(len(couplings)):
        unit = diagonal_of(load(units, e, b, ONE))
        inverse = invert_lower(unit)
        block = inverse @ load(couplings, e, b, b) @ inverse
        if inner(block, block) > 0:
            accumulate(total, high[e], unit @ _root(block @ transpose(block), b) @ unit * 0.5)
            accumulate(total, low[e], unit @ _root(transpose(block) @ block, b) @ unit * 0.5)


@step
def _root(square: Tile, b: Size) -> Tile:
    """By Heron's method, which comes from above."""
    root = identity(b) * np.sqrt(trace(square))
    for _ in range(_HERON):
        half = invert_lower(cholesky(root))
        quotient = transpose(half) @ half @ square
        root = root * 0.5 + (quotient + transpose(quotient)) * 0.25
    return root
