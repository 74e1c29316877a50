"""The scale of each row, against which energies, shifts and loads are measured."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Flags, Floats
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.tiles import (
    ONE,
    entry,
    index_at,
    largest_in_rows,
    load,
    maximum,
    store,
    transpose,
    zeros,
)
from .blocks import Blocks, Part

SOFT = 1e-13  # a motion with less than this share of its diagonal energy may be a null mode
_PENALTY = 1e4  # times the row's other entries: no element gives so much, and any penalty does
_SAMPLE = 1000  # joints, for a median


class Rows(NamedTuple):
    scale: Floats  # (joints, b)
    coupled: Flags  # (joints, b): the row has more than its diagonal entry
    supporting: Flags  # (joints, b): its diagonal dwarfs the rest, so it sets a displacement
    present: Flags  # per coupling: it is not all zero
    alike: bool  # see `measure_rows`

    @property
    def is_free(self) -> Flags:
        """Per joint: in all of its rows."""
        return np.all(self.coupled & ~self.supporting, axis=1)

    @property
    def is_held(self) -> Flags:
        """Per joint: in all of its rows."""
        return self.supporting.all(axis=1)


def measure_rows(part: Part, alike: bool) -> Rows:
    """The scale is the diagonal entry, or if a joint's rows are `alike` in their units, the
    stiffness of the stiffest bar on the row, whatever its angle.

    Thus a motion across a bar that is nearly on an axis counts as on any other bar.
    """
    blocks, halo = part.blocks, part.joints
    largest = np.zeros(blocks.diagonal.shape[:2])
    present = np.empty(len(blocks.column), bool)
    _find_largest(blocks, largest, present)
    halo.largest(largest)
    rows = Rows(largest, largest > 0, np.empty(largest.shape, bool), present, alike)
    if _find_scales(blocks, alike, rows):
        # The diagonal entry of a support or of a padding row says nothing of the joint's units.
        stiffest = rows.scale.max(axis=1, keepdims=True, where=rows.coupled, initial=0)
        np.copyto(rows.scale, stiffest, where=rows.scale == 0)
    empty = rows.scale == 0
    if halo.team.any(empty.any()):
        sample = rows.scale[rows.coupled][:: len(empty) // _SAMPLE + 1]
        rows.scale[empty] = halo.team.max(np.median(sample) if len(sample) else 0.0) or 1
    return rows


@kernel
def _find_largest(blocks: Blocks, largest: Floats, present: Flags) -> None:
    size, b = blocks.b, len(blocks.b)
    for i in range(len(largest)):
        for r in range(b):
            for c in range(b):
                if r != c:
                    largest[i, r] = max(largest[i, r], abs(blocks.diagonal[i, r, c]))
        own = zeros(size, size)
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j, block = index_at(blocks.column, e), load(blocks.couplings, e, size, size)
            block = maximum(block, block * -1.0)
            own, columns = maximum(own, block), largest_in_rows(transpose(block))
            store(largest, j, maximum(load(largest, j, size, ONE), columns))
            present[np.uint32(e)] = entry(largest_in_rows(transpose(columns)), 0, 0) > 0
        store(largest, i, maximum(load(largest, i, size, ONE), largest_in_rows(own)))


@kernel
def _find_scales(blocks: Blocks, alike: bool, rows: Rows) -> bool:
    """Turn each row's largest other entry into its scale. Returns whether any row is empty."""
    any_empty = False
    for i in range(len(rows.scale)):
        for r in range(len(blocks.b)):
            own, other = blocks.diagonal[i, r, r], rows.scale[i, r]
            rows.supporting[i, r] = own > _PENALTY * other
            rows.scale[i, r] = other / own * other if alike and 0 < own < other else own
            any_empty |= own == 0
    return any_empty
