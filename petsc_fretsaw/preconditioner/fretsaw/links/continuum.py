"""A truss that is spectrally close to continuum elasticity.

The coupling A_ij becomes a bar of stiffness |A_ij|, in Frobenius's norm, along x_i - x_j. What the
couplings leave of the diagonal, the row sums, becomes springs to the ground.

A penalty is no bar: it may join two joints in one place, or in a plane, in any direction. So at
its ends the truss's diagonal block differs widely from the true one, which is how it is told.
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
    index_at,
    inner,
    load,
    pivots_exceed,
    store,
    trace,
    transpose,
    zeros,
)
from ...matrix.blocks import Blocks, Part, link_size
from ...matrix.multipliers import MOST_PENALISED
from ...matrix.products import springs_of
from ...matrix.rounding import SAFETY
from ...matrix.rows import Rows
from .bars import bar_links
from .record import Links

_ROUNDING = 1e-9
_MOST_SOFTENED = 0.25  # of the joints: beside supports, some row sums are negative in any mesh
# The truss's diagonal block over the true one: in the softest direction, and by their traces.
# Sound elements stay between these, flat twenty-node bricks too.
_TOO_SOFT, _TOO_STIFF = 0.1, 6.0
_PENALTY = 3.0  # times a joint's other couplings: a weaker one costs less than its own level
_SAMPLE = 5000  # couplings on a rank: a cell of 100 joints a side shows 30 across each face
_ACROSS, _LONG = 0.8, 3.0  # such a link's span, over the body's extent and over the usual span
_FAR, _FEW = 0.3, 1000  # of the links, longer than a random span; joints on a rank: too few to tell
_LEVEL = 1e-6  # of the longest span along an axis: a link with less lies across it


class Continuum(NamedTuple):
    """Per local joint."""

    points: Floats
    free: Floats  # per row: 1 if it is coupled, and else 0
    springs: Floats  # per row
    relief: Floats  # what the truss keeps of its penalties: 1 at a joint that has none
    periods: Floats  # in rows: the shifts by which links cross a periodic cell

    @property
    def penalised(self) -> Flags:
        return self.relief < 1


def is_like_a_continuum(part: Part) -> bool:
    """Whether its sums along the rows are springs to the ground. Collective."""
    halo, own = part.joints, np.einsum("jii->ji", part.blocks.diagonal)
    # Not in K - sigma M: no level can show whether that is definite, so it must be factored.
    is_negative = springs_of(part) < -max(_ROUNDING, SAFETY * part.rounding.error) * own
    return bool(halo.count(is_negative.all(axis=1)) <= _MOST_SOFTENED * halo.starts[-1])


def are_neighbours_near(part: Part, points: Floats) -> bool:
    """Not so if the points are in another order than the joints. Collective."""
    first, second = _sampled_ends(part, points, np.ones(len(part.blocks.column), bool))
    linked, by_chance = (np.square(first - each).sum(axis=1) for each in (second, second[::-1]))
    far, count = part.joints.team.sum(
        np.array([np.count_nonzero(linked > by_chance), np.count_nonzero(linked + by_chance > 0)])
    )
    return bool(far <= _FAR * count or part.joints.starts[-1] < _FEW * part.joints.team.size)


def _sampled_ends(part: Part, points: Floats, present: Flags) -> tuple[Floats, Floats]:
    sample = np.arange(0, len(present), len(present) // _SAMPLE + 1 | 1)
    blocks, sample = part.blocks, sample[present[sample]]
    return points[blocks.rows_at(sample)], points[blocks.column[sample]]


def read_continuum(part: Part, points: Floats, rows: Rows) -> Continuum:
    """Unknown coordinates, NaN, are filled in. Collective."""
    blocks, halo, axes, coupled = part.blocks, part.joints, range(part.b), rows.coupled
    _fill_in(part, points, coupled.any(axis=1))
    own, free = blocks.diagonal[:, axes, axes], coupled.astype(float)
    springs, bars = springs_of(part), np.zeros(blocks.diagonal.shape)
    periods = _find_periods(part, points, rows.present)
    _sum_bars(blocks, halo.ghosts, points, periods, free, bars)
    continuum = Continuum(
        points,
        free,
        np.where(coupled, np.minimum(np.abs(springs), own), own),
        np.ones(len(own)),
        periods,
    )
    misfit = np.zeros(len(own), bool)
    _find_misfits(blocks, halo.combine(bars), continuum.springs, misfit)
    if 0 < halo.count(misfit) <= MOST_PENALISED * halo.starts[-1]:
        _relieve(part, misfit, continuum.relief)
    return continuum


def nearby_truss(part: Part, continuum: Continuum) -> Links:
    blocks, halo, axes = part.blocks, part.joints, range(part.b)
    truss = blocks._replace(
        couplings=np.empty_like(blocks.couplings), diagonal=np.zeros(blocks.diagonal.shape)
    )
    _place_bars(blocks, halo.ghosts, continuum, truss)
    halo.combine(truss.diagonal)
    truss.diagonal[:, axes, axes] += continuum.springs * continuum.relief[:, None]
    return bar_links(truss)


def _find_periods(part: Part, points: Floats, present: Flags) -> Floats:
    """Along a periodic axis some links span the whole body, and far more than most do."""
    team, (first, second) = part.joints.team, _sampled_ends(part, points, present)
    spans, ends = np.abs(first - second), np.concatenate([first, second])
    extent = team.max(ends.max(axis=0, initial=-np.inf)) + team.max(
        -ends.min(axis=0, initial=np.inf)
    )
    longest, usual = team.max(spans.max(axis=0, initial=0)), np.zeros(part.b)
    for axis in np.flatnonzero(longest > _ACROSS * np.maximum(extent, 0)):
        along = spans[spans[:, axis] > _LEVEL * longest[axis], axis]
        usual[axis] = team.max(np.median(along) if len(along) else 0.0)
    is_periodic = (usual > 0) & (_LONG * usual < longest)
    return np.diag(np.where(is_periodic, extent + usual, 0))[is_periodic]


def _relieve(part: Part, misfit: Flags, relief: Floats) -> None:
    """Scale a joint's couplings to other misfits down to the sum of its ordinary ones."""
    sizes = np.zeros((len(misfit), 2))
    _sum_sizes(part.blocks, part.joints.ghosts, misfit, sizes)
    ordinary, penalties = part.joints.combine(sizes).T
    chosen = penalties > _PENALTY * ordinary
    # A joint that has only penalties, as the master of a coupling, follows the others.
    share = ordinary[chosen] / penalties[chosen]
    relief[chosen] = np.where(share > 0, share, 1 / _PENALTY)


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


@step
def _bar(
    blocks: Blocks, points: Floats, periods: Floats, free: Floats, i: int, e: int
) -> tuple[Tile, Tile, float]:
    """Its span at the higher and at the lower joint, without held rows; and k over its square."""
    b, j = blocks.b, index_at(blocks.column, e)
    span = load(points, i, b, ONE) - load(points, j, b, ONE)
    for axis in range(len(periods)):
        period = load(periods, axis, b, ONE)
        span = span - period * np.floor(inner(span, period) / inner(period, period) + 0.5)
    square = inner(span, span)
    high, low = diagonal_of(load(free, i, b, ONE)) @ span, diagonal_of(load(free, j, b, ONE)) @ span
    return high, low, link_size(blocks, e) / square if square > 0 else 0.0


@kernel
def _sum_bars(
    blocks: Blocks, ghosts: int, points: Floats, periods: Floats, free: Floats, bars: Floats
) -> None:
    for i in range(ghosts, len(bars)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j, (high, low, k) = (
                index_at(blocks.column, e),
                _bar(blocks, points, periods, free, wide(i), wide(e)),
            )
            accumulate(bars, i, (high * k) @ transpose(high))
            accumulate(bars, j, (low * k) @ transpose(low))


@kernel
def _find_misfits(blocks: Blocks, bars: Floats, springs: Floats, misfit: Flags) -> None:
    b = blocks.b
    for joint in range(len(misfit)):
        true = load(blocks.diagonal, joint, b, b)
        truss = load(bars, joint, b, b) + diagonal_of(load(springs, joint, b, ONE))
        is_held = pivots_exceed(cholesky(truss - true * _TOO_SOFT), zeros(b, ONE))
        misfit[joint] = not is_held or trace(load(bars, joint, b, b)) > _TOO_STIFF * trace(true)


@kernel
def _sum_sizes(blocks: Blocks, ghosts: int, misfit: Flags, sizes: Floats) -> None:
    for i in range(ghosts, len(misfit)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j = index_at(blocks.column, e)
            if misfit[i] or misfit[j]:
                size, kind = link_size(blocks, wide(e)), wide(misfit[i] and misfit[j])
                sizes[i, kind] += size
                sizes[j, kind] += size


@kernel
def _place_bars(blocks: Blocks, ghosts: int, continuum: Continuum, truss: Blocks) -> None:
    """A penalty becomes a spring that is equally stiff in all directions."""
    b, (points, free, _, relief, periods) = blocks.b, continuum
    for i in range(len(points)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j, (high, low, k) = (
                index_at(blocks.column, e),
                _bar(blocks, points, periods, free, wide(i), wide(e)),
            )
            coupling = (high * -k) @ transpose(low)
            at_high, at_low = (high * k) @ transpose(high), (low * k) @ transpose(low)
            if relief[i] < 1 and relief[j] < 1:
                k = link_size(blocks, wide(e)) * min(relief[i], relief[j])
                at_high = diagonal_of(load(free, i, b, ONE) * k)
                at_low = diagonal_of(load(free, j, b, ONE) * k)
                coupling = at_high @ diagonal_of(load(free, j, b, ONE) * -1.0)
            store(truss.couplings, e, coupling)
            if i >= ghosts:
                accumulate(truss.diagonal, i, at_high)
                accumulate(truss.diagonal, j, at_low)
