"""Districts of patches, along whose borders the system of ties is sawn in its turn."""

import numpy as np

from ....runtime.arrays import Ints, blank
from ....runtime.kernels.jit import kernel
from ....runtime.ranks.halo import Halo
from ..cells import grow_cells
from .patches import Patches, graph_of_patches


def find_districts(patches: Patches, size: int, dimension: int, halo: Halo) -> tuple[Ints, Patches]:
    """The district of each patch, and the districts as patches of their own. Collective."""
    every = np.ones(patches.cells, bool)
    district, count = grow_cells(graph_of_patches(patches), every, size, dimension)
    start, listed = blank(len(patches.start)), blank(len(patches.patch))
    copies = _list_districts(patches, district, start, listed)
    return district, Patches(start, listed[:copies].copy(), halo.combine(np.diff(start)), count)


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
