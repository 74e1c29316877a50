"""The two ways to eliminate: tile by tile for a bundle of small fronts, and LAPACK for a large one.

Both hold an upper triangle, take their children's updates off a stack of tiles, and leave their
own there. Both stop at the first pivot that is not safely positive, and return its position.
"""

from typing import NamedTuple

from ..arrays import NONE, Floats, Ints
from ..compiled.blas import eliminate_columns
from ..compiled.jit import exported, step, wide
from ..compiled.tiles import (
    ONE,
    WIDE,
    Size,
    accumulate,
    accumulate_strided,
    cholesky,
    index_at,
    invert_lower,
    load,
    load_strided,
    pivots_exceed,
    store,
    store_strided,
    transpose,
    zeros,
)
from .columns import Columns, Numbers, diagonal_at, entry_at, scale_at
from .structure import Structure

# A motion with less than this share of its diagonal energy cannot be told from a mechanism:
# rounding alone leaves about a sixteenth of it.
NULL_ENERGY = 2e-15
_PANEL = 256  # columns between two updates of the rest of a large front


class Work(NamedTuple):
    values: Floats  # see `Factor`
    roots: Floats  # per position: the inverse of the pivot block's Cholesky factor
    stack: Floats
    tiles: Floats  # a bundle's packed triangle; all zero between bundles
    dense: Floats
    pivot_row: Floats
    slot: Ints  # per position: its row in the current front
    local: Ints  # the slots of some rows


@exported
def count_below(structure: Structure, f: int) -> int:
    pivots = structure.first[f + 1] - structure.first[f]
    return structure.row_start[f + 1] - structure.row_start[f] - pivots


@step
def _packed(row: int, size: int) -> int:
    """Tile (row, column) of a packed triangle is at this plus the column."""
    return row * size - ((row * (row + 1)) >> 1)


@exported
def add_child(rows: Ints, at: int, size: int, is_dense: bool, work: Work, b: Size) -> None:
    local, stride = work.local, len(b) * size
    for k in range(len(rows)):
        local[k] = index_at(work.slot, index_at(rows, k))
    for k in range(len(rows)):
        row = index_at(local, k)
        for m in range(k, len(rows)):
            tile, column = load(work.stack, at, b, b), index_at(local, m)
            if is_dense:
                accumulate_strided(work.dense, len(b) * (row * stride + column), stride, tile)
            else:
                accumulate(work.tiles, _packed(row, size) + column, tile)
            at += 1


@exported
def eliminate_small(
    columns: Columns, numbers: Numbers, structure: Structure, f: int, size: int, at: int, work: Work
) -> int:
    b, tiles, local = numbers.b, work.tiles, work.local
    rows = structure.rows[structure.row_start[f] : structure.row_start[f + 1]]
    for k in range(len(rows)):
        local[k] = index_at(work.slot, index_at(rows, k))
    for own in range(structure.first[f + 1] - structure.first[f]):
        position, slot = index_at(rows, own), index_at(local, own)
        row = _packed(slot, size)
        for k in range(index_at(columns.start, position), index_at(columns.start, position + 1)):
            column = index_at(work.slot, index_at(columns.row, k))
            accumulate(tiles, row + column, entry_at(columns, numbers, k))
        lower = cholesky(load(tiles, row + slot, b, b) + diagonal_at(columns, numbers, position))
        if not pivots_exceed(lower, scale_at(columns, numbers, position) * NULL_ENERGY):
            return position
        root = invert_lower(lower)
        store(work.roots, position, root)
        store(tiles, row + slot, zeros(b, b))
        length = len(b) * (len(rows) - own - 1)
        for k in range(own + 1, len(rows)):
            tile = root @ load(tiles, row + index_at(local, k), b, b)
            store(tiles, row + index_at(local, k), zeros(b, b))
            store(work.pivot_row, k, tile)
            store_strided(work.values, at + len(b) * (k - own - 1), length, transpose(root) @ tile)
        at += len(b) * length
        for k in range(own + 1, len(rows)):
            left, row = transpose(load(work.pivot_row, k, b, b)), _packed(index_at(local, k), size)
            m = k
            while m < len(rows):
                target = row + index_at(local, m)
                store(
                    tiles, target, load(tiles, target, b, b) - left @ load(work.pivot_row, m, b, b)
                )
                m += 1
    return NONE


@exported
def clear_dense(size: int, work: Work, b: Size) -> None:
    stride = len(b) * size
    for row in range(stride):
        part = work.dense[row * stride + row - row % len(b) : (row + 1) * stride]
        for k in range(len(part)):
            part[k] = 0


@exported
def eliminate_large(
    columns: Columns, numbers: Numbers, structure: Structure, f: int, size: int, at: int, work: Work
) -> int:
    b, dense, first = numbers.b, work.dense, wide(structure.first[f])
    pivots, width, stride = structure.first[f + 1] - first, len(b), len(b) * size
    for own in range(pivots):
        row, position = width * own * stride, first + own
        accumulate_strided(
            dense, row + width * own, stride, diagonal_at(columns, numbers, position)
        )
        for k in range(columns.start[position], columns.start[position + 1]):
            column = width * work.slot[columns.row[k]]
            accumulate_strided(dense, row + column, stride, entry_at(columns, numbers, wide(k)))
    for begin in range(0, width * pivots, _PANEL):
        count = min(_PANEL, width * pivots - begin)
        failed = eliminate_columns(
            dense, begin * (stride + 1), count, stride - begin - count, stride
        )
        if failed:
            return first + (begin + failed - 1) // width
    for own in range(pivots):
        row, position = width * own * stride, first + own
        lower = transpose(load_strided(dense, row + width * own, stride, b, b))
        if not pivots_exceed(lower, scale_at(columns, numbers, position) * NULL_ENERGY):
            return position
        root = invert_lower(lower)
        store(work.roots, position, root)
        length = width * (size - own - 1)
        row, whole = row + stride - length, length - length % len(WIDE)
        for k in range(0, whole, len(WIDE)):
            tile = transpose(root) @ load_strided(dense, row + k, stride, b, WIDE)
            store_strided(work.values, at + k, length, tile)
        for k in range(whole, length):
            tile = transpose(root) @ load_strided(dense, row + k, stride, b, ONE)
            store_strided(work.values, at + k, length, tile)
        at += width * length
    return NONE


@exported
def push_update(pivots: int, size: int, is_dense: bool, top: int, work: Work, b: Size) -> int:
    stride = len(b) * size
    for row in range(pivots, size):
        for column in range(row, size):
            if is_dense:
                tile = load_strided(work.dense, len(b) * (row * stride + column), stride, b, b)
            else:
                tile = load(work.tiles, _packed(row, size) + column, b, b)
                store(work.tiles, _packed(row, size) + column, zeros(b, b))
            store(work.stack, top, tile)
            top += 1
    return top
