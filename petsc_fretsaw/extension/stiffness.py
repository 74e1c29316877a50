"""The values of B."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiled.jit import kernel
from ..compiled.simd import add, load, multiply, splat, store
from ..factor.numeric import SharedBlocks
from ..matrix.bars import OTHER, Bars, bar_stiffness
from .layout import Layout


def stiffness_of(layout: Layout, couplings: Floats, bars: Bars) -> SharedBlocks:
    diagonal = np.empty((len(layout.joint), 2, 2))
    matrix = SharedBlocks(layout.graph, layout.source, layout.share, couplings, diagonal)
    _sum_diagonal(matrix, layout.joint, layout.portion, bars)
    # A joint whose faces all lie on other ranks leaves a node that nothing touches.
    idle = np.flatnonzero(layout.portion == 0)
    idle = idle[layout.stage[idle] < layout.stages]
    diagonal[idle] = np.eye(2)
    return matrix


@kernel
def _sum_diagonal(matrix: SharedBlocks, joint: Ints, portion: Floats, bars: Bars) -> None:
    diagonal = matrix.diagonal
    for node in range(len(joint)):
        remainder = load(bars.remainder, 4 * joint[node])
        store(diagonal, 4 * node, multiply(remainder, splat(portion[node])))
    for e in range(len(matrix.source)):
        bar = matrix.source[e]
        if bars.kind[bar] != OTHER:
            for end in range(2):
                node = matrix.graph.ends[e, end]
                block = bar_stiffness(matrix.couplings, bar, bars.signed[joint[node]])
                block = multiply(block, splat(matrix.share[e]))
                store(diagonal, 4 * node, add(load(diagonal, 4 * node), block))
