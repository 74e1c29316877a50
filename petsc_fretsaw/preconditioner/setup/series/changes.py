"""How a new matrix differs from an earlier one. All is collective."""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Flags, Floats
from ....runtime.kernels.jit import kernel
from ....runtime.kernels.tiles import Size, inner, load
from ....runtime.ranks.team import Team
from ...matrix.blocks import Part

_SAMPLE = 20_000  # couplings on a rank: enough to see a hundred of `_FEW`
# If more than a few links have changed by this factor against the others, the cuts are not tried.
_STRONG, _FEW = 10.0, 0.005
_LITTLE = 0.5  # of a block's norm: no link is then under half as stiff as the factor takes it


class Values(NamedTuple):
    """A matrix's blocks in single precision, for comparison."""

    couplings: Floats
    diagonal: Floats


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


def has_new_links(old: Flags, new: Flags, team: Team) -> bool:
    """Those that were zero have no place in the factor."""
    return team.any((new & ~old).any())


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
        return Values(*(each.astype(np.float32) for each in part.blocks[2:4]))


def has_changed_little(old: Values, part: Part) -> bool:
    """Whether every block has. Those at the level of rounding count too, which only errs safely."""
    pairs = zip(old, part.blocks[2:4], strict=True)
    return not part.joints.team.any(not all(_is_near(*each, part.blocks.b) for each in pairs))


@kernel
def _is_near(old: Floats, new: Floats, b: Size) -> bool:
    for k in range(len(new)):
        now = load(new, k, b, b)
        change = now - load(old, k, b, b)
        if not inner(change, change) <= _LITTLE**2 * inner(now, now):
            return False
    return True
