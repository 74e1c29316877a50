"""How a new matrix differs from an earlier one. All is collective."""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Floats
from ....runtime.kernels.jit import kernel, step
from ....runtime.kernels.tiles import ONE, Size, Tile, accumulate, index_at, inner, load, transpose
from ....runtime.ranks.team import Team
from ...matrix.blocks import Blocks, Part

_SAMPLE = 20_000  # couplings on a rank: enough to see a hundred of `_FEW`
# If more than a few links have changed by this factor against the others, the cuts are not tried.
_STRONG, _FEW = 10.0, 0.005
_LITTLE = 0.5  # of a block's norm: no link is then under half as stiff as the factor takes it
_ROUNDING = 2e-14  # of a diagonal block: what the sum along its rows is off by


class Values(NamedTuple):
    """A matrix's blocks, for comparison."""

    couplings: Floats  # in single precision
    diagonal: Floats  # likewise
    springs: Floats  # to the ground: the sums along the rows, which no block shows


def has_same_pattern(old: Part, new: Part) -> bool:
    old_lists, new_lists = (
        (
            each.slot,
            each.blocks.start,
            each.blocks.column,
            each.joints.ghost_ids,
            each.joints.starts,
        )
        for each in (old, new)
    )
    is_same = old.b == new.b and all(map(np.array_equal, old_lists, new_lists))
    return not new.joints.team.any(not is_same)


def sample_of(part: Part) -> Floats:
    """The sizes of some couplings."""
    couplings = part.blocks.couplings
    chosen = couplings[:: len(couplings) // _SAMPLE + 1 | 1].reshape(-1, part.b**2)
    return np.abs(chosen) @ np.ones(part.b**2)


def share_changed(before: Floats, now: Floats, team: Team) -> float:
    """Of two samples: by however little."""
    changed, count = team.sum(np.array([np.count_nonzero(before != now), len(now)]))
    return float(changed / max(count, 1))


def has_changed_strongly(before: Floats, now: Floats, team: Team) -> bool:
    """Of two samples."""
    with np.errstate(divide="ignore"):
        change = np.log(now[before > 0] / before[before > 0])
    finite = change[np.isfinite(change)]
    total, count = team.sum(np.array([finite.sum(), len(finite)]))
    change = np.abs(change - total / max(count, 1))
    count, strong = team.sum(np.array([len(change), np.sum(change > np.log(_STRONG))]))
    return bool(strong > _FEW * count)


def values_of(part: Part) -> Values:
    with np.errstate(over="ignore"):  # what is out of range will count as changed
        couplings, diagonal = (each.astype(np.float32) for each in part.blocks[2:4])
    springs = np.zeros(diagonal.shape)
    _sum_rows(part.blocks, part.joints.ghosts, couplings, springs)
    return Values(couplings, diagonal, part.joints.combine(springs))


def has_changed_little(old: Values, part: Part) -> bool:
    """Whether every block has. Those at the level of rounding count too, which only errs safely."""
    blocks, halo, springs = part.blocks, part.joints, np.zeros(old.springs.shape)
    is_near = _is_near(old.diagonal, blocks.diagonal, blocks.b)
    if halo.team.any(not (is_near and _sum_rows(blocks, halo.ghosts, old.couplings, springs))):
        return False
    return not halo.team.any(not _is_held_alike(old.springs, halo.combine(springs), blocks))


@step
def _is_little(change: Tile, now: Tile, slack: float) -> bool:
    return inner(change, change) <= _LITTLE**2 * inner(now, now) + slack


@kernel
def _sum_rows(blocks: Blocks, ghosts: int, old: Floats, sums: Floats) -> bool:
    """Returns whether all couplings are near the `old` ones, which spares a pass."""
    b, is_near = blocks.b, True
    for i in range(ghosts, len(sums)):
        total = load(blocks.diagonal, i, b, b)
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            now = load(blocks.couplings, e, b, b)
            is_near &= _is_little(now - load(old, e, b, b), now, 0.0)
            accumulate(sums, index_at(blocks.column, e), transpose(now))
            total = total + now
        accumulate(sums, i, total)
    return is_near


@kernel
def _is_held_alike(old: Floats, new: Floats, blocks: Blocks) -> bool:
    """Along each axis."""
    b = blocks.b
    for row in range(len(b) * len(new)):
        now, own = load(new, row, ONE, b), load(blocks.diagonal, row, ONE, b)
        if not _is_little(now - load(old, row, ONE, b), now, _ROUNDING**2 * inner(own, own)):
            return False
    return True


@kernel
def _is_near(old: Floats, new: Floats, b: Size) -> bool:
    for k in range(len(new)):
        now = load(new, k, b, b)
        if not _is_little(now - load(old, k, b, b), now, 0.0):
            return False
    return True
