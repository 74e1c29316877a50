"""The size of a factor, before it is ordered.

The graph of patches is a small model of the structure. Ordering it gives a factor's size per node
of a separator; a patch puts a known number of joints into one, and a known number of ties.
"""

from typing import NamedTuple

import numpy as np

from .....cholesky.ordering.choice import order_stages
from .....runtime.arrays import Flags
from .patches import Patches, graph_of_patches

_WIDTH = 0.5  # of its border: what a patch puts into one separator


class Size(NamedTuple):
    entries: float
    operations: float
    shared: float = 0.0  # entries of the coarse system, which is factored whole for any change


class Forecast:
    def __init__(self, patches: Patches, b: int) -> None:
        graph, self._between = graph_of_patches(patches), np.diff(patches.start) > 1
        self._joined, self._unit = max(np.count_nonzero(np.diff(graph.start)), 1), Size(0, 0)
        if len(graph.ends):
            model = order_stages(graph, np.zeros(patches.cells, np.int32), 1)
            self._unit = Size(model.blocks() * b**2, model.operations(b))

    def size(self, uncut: Flags) -> Size:
        """Of the part that lies between this rank's patches."""
        width = _WIDTH * np.count_nonzero(uncut & self._between) / self._joined
        return Size(self._unit.entries * width**2, self._unit.operations * width**3)
