"""Pin-jointed bars, whose coupling is -k t t^T: the matrix alone shows them."""

import numpy as np

from ....runtime.arrays import Ints, spread_over
from ...matrix.blocks import Blocks, Part
from ...matrix.rows import Rows
from .record import Links

_SAMPLE = 2000  # couplings on a rank
_JUMP, _MANY = 50, 0.02  # between the stiffnesses of a bar's two joints; and a share of the bars


def bar_links(blocks: Blocks) -> Links:
    no_frames = np.empty((0, *blocks.diagonal.shape[1:]))
    return Links(blocks, no_frames, no_frames)


def has_jumps(part: Part, rows: Rows) -> bool:
    """Whether many bars lie between a stiff joint and a soft one. Collective.

    Stiff inclusions turn against each other where they touch, and thinning locks such hinges.
    """
    ends = np.stack(sample_of_links(part, rows)[1:])
    stiffness = rows.scale[ends].sum(axis=2)
    jumps = np.count_nonzero(stiffness.max(axis=0) > _JUMP * stiffness.min(axis=0))
    jumps, count = part.joints.team.sum(np.array([jumps, ends.shape[1]]))
    return bool(jumps > _MANY * count)


def sample_of_links(part: Part, rows: Rows) -> tuple[Ints, Ints, Ints]:
    """Couplings between joints that have no support; their higher ends, and their lower."""
    blocks, free = part.blocks, rows.is_free
    sample = spread_over(len(blocks.column), _SAMPLE)
    high, low = blocks.rows_at(sample), blocks.column[sample]
    chosen = rows.present[sample] & free[high] & free[low]
    return sample[chosen], high[chosen], low[chosen]
