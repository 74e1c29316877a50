"""B's pattern in the order of elimination: all that may outlive the matrix's values."""

from typing import NamedTuple

import numpy as np

from ...cholesky.columns import Columns, list_columns
from ...cholesky.ordering.pivots import Pivots
from ...cholesky.structure import Structure, analyse
from ...runtime.arrays import Flags, Ints, blank, indices, unset
from ...runtime.graph import Graph
from ..cuts.layout import Layout


class Pattern(NamedTuple):
    """A copy is any node whose diagonal is not simply its joint's."""

    structure: Structure
    columns: Columns
    copies: Ints  # their positions
    original: Flags  # per copy
    outer: Ints  # the nodes that are left to the coarse solver
    cut: Flags  # as in `Layout`
    summed: Flags
    ties: int
    tie_copies: Ints  # their numbers among the copies
    ordering: str


def pattern_of(layout: Layout, graph: Graph, pivots: Pivots) -> Pattern:
    structure, order = analyse(graph, pivots, layout.tie_copies)
    position = blank(len(order))
    position[order] = indices(len(order))
    is_copy = layout.summed[layout.joint] | (layout.portion == 0)
    copies = np.flatnonzero(is_copy[order]).astype(np.int32)
    copy, nodes = unset(len(order)), order[copies]
    copy[copies] = indices(len(copies))
    lists = list_columns(graph, order, position, layout.edges.source, layout.edges.share)
    columns = Columns(*lists, layout.joint[order], copy, layout.portion[nodes])
    outer, original = order[structure.eliminated :].copy(), nodes < len(layout.cut)
    tie_copies = copy[position[layout.tie_copies]]
    kept = layout.cut, layout.summed, layout.ties
    return Pattern(structure, columns, copies, original, outer, *kept, tie_copies, pivots.ordering)
