"""B's pattern in the order of elimination: all that may outlive the matrix's values."""

from typing import NamedTuple

import numpy as np

from ....cholesky.columns import Columns, list_columns
from ....cholesky.ordering.pivots import Pivots
from ....cholesky.structure import Structure, analyse
from ....runtime.arrays import Flags, Ints, blank, indices, unset
from ....runtime.graph import Graph
from ..cuts.sawn_graph import SawnGraph


class Symbolic(NamedTuple):
    """A copy is any node whose diagonal is not simply its joint's."""

    structure: Structure
    columns: Columns
    copies: Ints  # their positions
    original: Flags  # per copy
    outer: Ints  # the nodes that are left to the coarse solver
    cut: Flags  # as in `SawnGraph`
    summed: Flags
    ties: int
    tie_copies: Ints  # their numbers among the copies
    ordering: str


def symbolic_factor(sawn: SawnGraph, graph: Graph, pivots: Pivots) -> Symbolic:
    structure, order = analyse(graph, pivots, sawn.tie_copies)
    position = blank(len(order))
    position[order] = indices(len(order))
    is_copy = sawn.summed[sawn.joint] | (sawn.portion == 0)
    copies = np.flatnonzero(is_copy[order]).astype(np.int32)
    copy, nodes = unset(len(order)), order[copies]
    copy[copies] = indices(len(copies))
    lists = list_columns(graph, order, position, sawn.edges.source, sawn.edges.share)
    columns = Columns(*lists, sawn.joint[order], copy, sawn.portion[nodes])
    outer, original = order[structure.eliminated :].copy(), nodes < len(sawn.cut)
    tie_copies = copy[position[sawn.tie_copies]]
    kept = sawn.cut, sawn.summed, sawn.ties
    return Symbolic(structure, columns, copies, original, outer, *kept, tie_copies, pivots.ordering)
