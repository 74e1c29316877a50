"""Small groups of joints that are coupled very strongly, as across a sliver.

With D the diagonal blocks, the strength of a coupling is the 2-norm of D_i^-1/2 A_ij D_j^-1/2. Near
1, the two joints can move together at little cost, which a sweep by joints never finds.
"""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Flags, Floats, Ints, blank, indices, offsets
from ....runtime.kernels.jit import kernel, step, wide
from ....runtime.kernels.tiles import (
    cholesky,
    index_at,
    inner,
    invert_lower,
    load,
    store,
    trace,
    transpose,
)
from ...matrix.blocks import Blocks, Part

_STRONG = 0.55  # a lower strength saves iterations, and makes each sweep dearer
_LARGEST = 12  # joints, whose dense factor costs about as much as their couplings


class Clusters(NamedTuple):
    """Cluster `c` has the own joints from `start[c]` up to `start[c + 1]`. Most are in none."""

    start: Ints
    joints: Ints


NO_CLUSTERS = Clusters(np.zeros(1, np.int32), blank(0))


def add_strong_clusters(part: Part, given: Clusters) -> Clusters:
    """Of the joints in no cluster yet. The strongest couplings go first, while there is room."""
    blocks, count = part.blocks, part.blocks.joints
    usable = np.arange(count) >= part.joints.ghosts
    usable[given.joints] = False
    ends, strength = blank(len(blocks.column), 2), np.empty(len(blocks.column))
    found = _list_strong(blocks, usable, np.empty_like(blocks.diagonal), ends, strength)
    root, size = indices(count), np.ones(count, np.int32)
    _join(ends[np.argsort(-strength[:found], kind="stable")], root, size)
    joints = np.flatnonzero(size[root] > 1)
    joints = joints[np.argsort(root[joints], kind="stable")]
    start = offsets(np.r_[np.diff(given.start), size[np.unique(root[joints])]])
    return Clusters(start, np.r_[given.joints, joints].astype(np.int32))


@kernel
def _list_strong(blocks: Blocks, usable: Flags, roots: Floats, ends: Ints, strength: Floats) -> int:
    b, count = blocks.b, wide(0)
    for i in range(len(usable)):
        if not usable[i]:
            continue
        root = invert_lower(cholesky(load(blocks.diagonal, i, b, b)))
        store(roots, i, transpose(root))
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j = index_at(blocks.column, e)
            if not usable[np.uint32(j)]:
                continue
            scaled = root @ load(blocks.couplings, e, b, b) @ load(roots, j, b, b)
            if inner(scaled, scaled) > _STRONG**2:  # Frobenius's norm is the larger
                gram = transpose(scaled) @ scaled
                power = gram @ gram
                power = power @ power
                square = inner(power, gram) / trace(power)
                if square > _STRONG**2:
                    ends[count, 0], ends[count, 1], strength[count] = i, j, square
                    count += 1
    return count


@step
def _find(root: Ints, joint: int) -> int:
    while root[joint] != joint:
        joint = wide(root[joint])
    return joint


@kernel
def _join(ends: Ints, root: Ints, size: Ints) -> None:
    for e in range(len(ends)):
        first, second = _find(root, wide(ends[e, 0])), _find(root, wide(ends[e, 1]))
        if first != second and size[first] + size[second] <= _LARGEST:
            root[max(first, second)] = min(first, second)
            size[min(first, second)] = size[first] + size[second]
    for joint in range(len(root)):
        root[joint] = root[root[joint]]
