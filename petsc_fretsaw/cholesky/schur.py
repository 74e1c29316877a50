"""The Schur complement that a factorisation leaves on its outer nodes."""

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Floats, Ints, ranges
from ..runtime.kernels.jit import kernel
from ..runtime.kernels.tiles import store
from .columns import Columns, Numbers, diagonal_at, entry_at
from .structure import Structure


def outer_matrix(
    columns: Columns, numbers: Numbers, structure: Structure, updates: Floats
) -> sp.bsr_matrix:
    """The upper triangle of blocks, with the outer nodes numbered in order of position."""
    eliminated, b = structure.eliminated, len(numbers.b)
    start = columns.start[eliminated:]
    own = np.arange(eliminated, len(columns.joint))
    given = np.empty((len(own) + start[-1] - start[0], b, b))
    _list_outer_blocks(columns, numbers, eliminated, given)

    rows, others = _update_pattern(structure)
    rows = np.r_[rows, own, np.repeat(own, np.diff(start))] - eliminated
    others = np.r_[others, own, columns.row[start[0] :]] - eliminated
    blocks = np.concatenate([updates, given])
    valid = np.triu(blocks[rows == others])
    blocks[rows == others] = valid + np.triu(valid, 1).swapaxes(1, 2)

    by_row = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[by_row], np.arange(len(own) + 1))
    listed = sp.bsr_matrix((blocks[by_row], others[by_row], starts), shape=(b * len(own),) * 2)
    summed = listed + sp.bsr_matrix(listed.shape, blocksize=(b, b))  # `sum_duplicates` is slow
    summed.sort_indices()
    return summed


@kernel
def _list_outer_blocks(columns: Columns, numbers: Numbers, first: int, blocks: Floats) -> None:
    count, begin = len(columns.joint) - first, columns.start[first]
    for k in range(count):
        store(blocks, k, diagonal_at(columns, numbers, first + k))
    for k in range(len(blocks) - count):
        store(blocks, count + k, entry_at(columns, numbers, begin + k))


def _update_pattern(structure: Structure) -> tuple[Ints, Ints]:
    """The row and column of each block that the factorisation left on its stack."""
    roots = np.flatnonzero(structure.parent == len(structure.parent))
    end = structure.row_start[roots + 1]
    begin = structure.row_start[roots] + structure.first[roots + 1] - structure.first[roots]
    rows = ranges(begin, end - begin)
    lengths = np.repeat(end, end - begin) - rows
    return np.repeat(structure.rows[rows], lengths), structure.rows[ranges(rows, lengths)]
