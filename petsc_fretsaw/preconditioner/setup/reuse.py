"""Whether the plan of an earlier matrix is worth trying on a new one."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Flags, Floats
from ..matrix.blocks import Part
from ..methods.problem import Problem

_SAMPLE = 20_000  # couplings on a rank: enough to see a hundred of `_FEW`
# If more than a few links have changed by this factor against the others, the cuts are not tried.
_STRONG, _FEW = 10.0, 0.005


class Sample(NamedTuple):
    """Of the matrix that a plan was made for."""

    present: Flags
    sizes: Floats  # of some couplings


def sample_of(problem: Problem) -> Sample:
    present = problem.reading.rows.present
    chosen = problem.part.blocks.couplings[:: len(present) // _SAMPLE + 1 | 1]
    return Sample(present, np.abs(chosen).max(axis=(1, 2), initial=0))


def has_same_pattern(old: Part, new: Part) -> bool:
    """Collective."""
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


def has_new_links(old: Flags, problem: Problem) -> bool:
    """Those that were zero have no place in the factor. Collective."""
    return problem.team.any((problem.reading.rows.present & ~old).any())


def has_changed_strongly(old: Sample, problem: Problem) -> bool:
    """Collective."""
    before, now, team = old.sizes, sample_of(problem).sizes, problem.team
    with np.errstate(divide="ignore"):
        change = np.log(now[before > 0] / before[before > 0])
    finite = change[np.isfinite(change)]
    total, count = team.sum(np.array([finite.sum(), len(finite)]))
    change = np.abs(change - total / max(count, 1))
    count, strong = team.sum(np.array([len(change), np.sum(change > np.log(_STRONG))]))
    return bool(strong > _FEW * count)
