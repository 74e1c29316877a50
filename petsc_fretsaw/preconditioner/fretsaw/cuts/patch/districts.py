"""Districts of patches, along whose borders the system of ties is sawn in its turn."""

import numpy as np

from .....runtime.arrays import Flags, Ints, blank, ranges
from .....runtime.kernels.jit import kernel
from .....runtime.ranks.halo import Halo
from ..cells import grow_cells
from .patches import Patches, graph_of_patches


def group_patches(patches: Patches, size: int, dimension: int) -> Ints:
    """The district of each patch."""
    return grow_cells(graph_of_patches(patches), np.ones(patches.cells, bool), size, dimension)[0]


def as_patches(patches: Patches, district: Ints, halo: Halo) -> Patches:
    """The districts, as patches of their own. Collective."""
    start, listed = blank(len(patches.start)), blank(len(patches.patch))
    copies, count = _list_districts(patches, district, start, listed), district.max(initial=-1) + 1
    return Patches(start, listed[:copies].copy(), halo.combine(np.diff(start)), int(count))


def loose_in_a_district(patches: Patches, district: Ints, loose: Flags) -> Flags:
    """The joints that have only `loose` copies in one of their districts."""
    flags = np.zeros(len(patches.total), bool)
    joints = np.unique(np.searchsorted(patches.start, np.flatnonzero(loose), "right") - 1)
    counts = patches.start[joints + 1] - patches.start[joints]
    joint, copies = np.repeat(joints, counts), ranges(patches.start[joints], counts)
    node = joint * patches.cells + district[patches.patch[copies]]
    flags[joint[~np.isin(node, node[~loose[copies]])]] = True
    return flags


@kernel
def _list_districts(patches: Patches, district: Ints, start: Ints, listed: Ints) -> int:
    count = start[0] = 0
    for joint in range(len(start) - 1):
        for copy in range(patches.start[joint], patches.start[joint + 1]):
            listed[count], first = district[patches.patch[copy]], start[joint]
            while listed[first] != listed[count]:
                first += 1
            count += first == count
        start[joint + 1] = count
    return count
