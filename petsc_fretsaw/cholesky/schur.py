"""The Schur complement that a factorisation leaves on its outer nodes."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints, ranges
from ..runtime.kernels.jit import kernel
from ..runtime.kernels.tiles import Size, accumulate, load, size_of, store, transpose
from .columns import Columns, Numbers, diagonal_at, entry_at
from .structure import Structure


class Triangle(NamedTuple):
    """The upper blocks of a symmetric matrix, each once, by rows and then by columns."""

    rows: Ints
    columns: Ints
    blocks: Floats


def outer_matrix(
    columns: Columns, numbers: Numbers, structure: Structure, updates: Floats, ids: Ints
) -> Triangle:
    """`ids` numbers the outer nodes, which it lists in order of position."""
    eliminated, b = structure.eliminated, len(numbers.b)
    start = columns.start[eliminated:]
    own = np.arange(eliminated, len(columns.joint))
    given = np.empty((len(own) + start[-1] - start[0], b, b))
    _list_outer_blocks(columns, numbers, eliminated, given)

    rows, others = _update_pattern(structure)
    rows = np.r_[rows, own, np.repeat(own, np.diff(start))] - eliminated
    others = np.r_[others, own, columns.row[start[0] :]] - eliminated
    return sum_blocks(ids[rows], ids[others], updates, given)


def sum_blocks(rows: Ints, columns: Ints, *lists: Floats) -> Triangle:
    """Of lists that follow each other. Only the upper half of a diagonal block is read."""
    base = int(max(rows.max(initial=0), columns.max(initial=0))) + 1
    keys = np.minimum(rows, columns).astype(np.int64) * base + np.maximum(rows, columns)
    # With the index numpy sorts by merging, which is quick on runs that are sorted already.
    keys, _, place = np.unique(keys, return_index=True, return_inverse=True)
    place[rows > columns] ^= -1
    total = Triangle(keys // base, keys % base, np.zeros((len(keys), *lists[0].shape[1:])))
    for blocks in lists:
        _add_blocks(blocks, place, total.blocks, size_of(blocks.shape[1]))
        place = place[len(blocks) :]
    valid = np.triu(total.blocks[total.rows == total.columns])
    total.blocks[total.rows == total.columns] = valid + np.triu(valid, 1).swapaxes(1, 2)
    return total


@kernel
def _add_blocks(blocks: Floats, place: Ints, total: Floats, b: Size) -> None:
    for k in range(len(blocks)):
        block = load(blocks, k, b, b)
        accumulate(total, max(place[k], ~place[k]), block if place[k] >= 0 else transpose(block))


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
