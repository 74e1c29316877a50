"""The Schur complement that a factorisation leaves on its outer nodes."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints, ranges
from .numeric import SharedBlocks
from .structure import Structure


def outer_matrix(matrix: SharedBlocks, structure: Structure, updates: Floats) -> sp.bsr_matrix:
    """The full symmetric matrix, with the outer nodes numbered in order of position."""
    eliminated = structure.eliminated
    outer = structure.order[eliminated:]
    count = len(outer)

    graph = matrix.graph
    slots = ranges(graph.start[outer], graph.start[outer + 1] - graph.start[outer])
    edges = np.unique(graph.edge[slots])
    ends = structure.position[graph.ends[edges]] - eliminated
    both = (ends >= 0).all(axis=1)
    edges, ends = edges[both], ends[both]
    couplings = matrix.couplings[matrix.source[edges]] * matrix.share[edges, None, None]

    rows, columns = (each - eliminated for each in _update_pattern(structure))
    blocks = updates.reshape(-1, 2, 2).transpose(0, 2, 1).copy()
    own = np.arange(count)
    rows, columns = np.r_[rows, own, ends[:, 0]], np.r_[columns, own, ends[:, 1]]
    blocks = np.concatenate([blocks, matrix.diagonal[outer], couplings])
    # Adding the transpose must complete a diagonal block, of which the lower half is valid.
    blocks[rows == columns] *= [[0.5, 0.0], [1.0, 0.5]]

    by_row = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[by_row], np.arange(count + 1))
    half = sp.bsr_matrix((blocks[by_row], columns[by_row], starts), shape=(2 * count,) * 2)
    return half + half.T


def _update_pattern(structure: Structure) -> tuple[Ints, Ints]:
    """The row and column of each block that the factorisation left on its stack."""
    roots = np.flatnonzero(structure.parent == len(structure.parent))
    end = structure.row_start[roots + 1]
    begin = structure.row_start[roots] + structure.first[roots + 1] - structure.first[roots]
    columns = ranges(begin, end - begin)
    heights = np.repeat(end, end - begin) - columns
    return structure.rows[ranges(columns, heights)], np.repeat(structure.rows[columns], heights)
