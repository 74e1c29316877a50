"""No cuts at all: B is the matrix itself."""

import numpy as np

from ....runtime.arrays import Flags, Ints, blank, indices
from ....runtime.kernels.jit import kernel, wide
from ....runtime.kernels.tiles import index_at
from ...matrix.blocks import Blocks, Part
from .sawn_graph import Cuts, Edges, SawnGraph


def no_cuts(part: Part, present: Flags) -> Cuts:
    halo, joints = part.joints, part.blocks.joints

    def lay_out(uncut: Flags) -> SawnGraph:
        ends, source = list_couplings(part.blocks, present, halo.ghosts)
        edges = Edges(ends, source, np.ones(ends.shape, np.uint8))
        portion, stage = 1.0 * (indices(joints) >= halo.ghosts), halo.shared().astype(np.int32)
        return SawnGraph(edges, indices(joints), portion, stage, 1, ~uncut, ~uncut, 0)

    return Cuts(np.ones(joints, bool), lay_out)


def list_couplings(blocks: Blocks, present: Flags, first: int) -> tuple[Ints, Ints]:
    """The ends and the numbers of the present couplings, in the rows from the joint `first` on."""
    ends, coupling = blank(len(present), 2), blank(len(present))
    count = _list_couplings(blocks.start, blocks.column, present, first, ends, coupling)
    return ends[:count], coupling[:count]


@kernel
def _list_couplings(
    start: Ints, column: Ints, present: Flags, first: int, ends: Ints, coupling: Ints
) -> int:
    count = np.uint32(0)
    for i in range(first, len(start) - 1):
        for e in range(index_at(start, i), index_at(start, i + 1)):
            ends[count, 0], ends[count, 1], coupling[count] = i, index_at(column, e), e
            count = np.uint32(count + present[np.uint32(e)])
    return wide(count)
