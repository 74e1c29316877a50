"""The two ways to eliminate: tile by tile for a bundle of small fronts, by panels for a large one.

Both hold an upper triangle, take their children's updates off a stack of tiles, and leave their
own there. Both stop at the first pivot that is not safely positive, and return its position.
"""

from typing import NamedTuple

from ..runtime.arrays import NONE, Floats, Ints
from ..runtime.kernels.jit import step, wide
from ..runtime.kernels.tiles import (
    Size,
    accumulate,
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
from .panels import HEIGHT, STRIP, factor_panel, in_panel, packed, update_triangle
from .structure import Structure

# A motion with less than this share of its diagonal energy cannot be told from a mechanism:
# rounding alone leaves about a sixteenth of it.
NULL_ENERGY = 2e-15


class Work(NamedTuple):
    values: Floats  # see `Factor`
    roots: Floats  # per position: the inverse of the pivot block's Cholesky factor
    stack: Floats
    tiles: Floats  # the packed triangle of a bundle or a large front; all zero between them
    panel: Floats
    scratch: Floats
    pivot_row: Floats
    slot: Ints  # per position: its row in the current front
    local: Ints  # the slots of some rows


@step
def count_below(structure: Structure, f: int) -> int:
    pivots = structure.first[f + 1] - structure.first[f]
    return structure.row_start[f + 1] - structure.row_start[f] - pivots


@step
def _add_entries(columns: Columns, numbers: Numbers, position: int, row: int, work: Work) -> None:
    for k in range(index_at(columns.start, position), index_at(columns.start, position + 1)):
        column = index_at(work.slot, index_at(columns.row, k))
        accumulate(work.tiles, row + column, entry_at(columns, numbers, k))


@step
def add_child(rows: Ints, at: int, size: int, work: Work, b: Size) -> None:
    local = work.local
    for k in range(len(rows)):
        local[k] = index_at(work.slot, index_at(rows, k))
    for k in range(len(rows)):
        row, m = packed(index_at(local, k), size), k
        while m < len(rows):
            accumulate(work.tiles, row + index_at(local, m), load(work.stack, at, b, b))
            at, m = at + 1, m + 1


@step
def eliminate_small(
    columns: Columns, numbers: Numbers, structure: Structure, f: int, size: int, at: int, work: Work
) -> int:
    b, tiles, local = numbers.b, work.tiles, work.local
    rows = structure.rows[structure.row_start[f] : structure.row_start[f + 1]]
    for k in range(len(rows)):
        local[k] = index_at(work.slot, index_at(rows, k))
    for own in range(structure.first[f + 1] - structure.first[f]):
        position, slot = index_at(rows, own), index_at(local, own)
        row = packed(slot, size)
        _add_entries(columns, numbers, position, row, work)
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
            left, row = transpose(load(work.pivot_row, k, b, b)), packed(index_at(local, k), size)
            m = k
            while m < len(rows):
                target = row + index_at(local, m)
                store(
                    tiles, target, load(tiles, target, b, b) - left @ load(work.pivot_row, m, b, b)
                )
                m += 1
    return NONE


@step
def eliminate_large(
    columns: Columns, numbers: Numbers, structure: Structure, f: int, size: int, at: int, work: Work
) -> int:
    b, tiles, panel, first = numbers.b, work.tiles, work.panel, wide(structure.first[f])
    pivots, width = structure.first[f + 1] - first, len(b)
    for own in range(pivots):
        row = packed(own, size)
        _add_entries(columns, numbers, first + own, row, work)
        accumulate(tiles, row + own, diagonal_at(columns, numbers, first + own))
    panels = (width * pivots + HEIGHT - 1) // HEIGHT
    most = (pivots + panels - 1) // panels
    for begin in range(0, pivots, most):
        count, left = min(most, pivots - begin), size - begin
        triangle, rows = tiles[width * width * (packed(begin, size) + begin) :], width * count
        _move_to_panel(triangle, count, left, panel, b)
        factor_panel(panel, rows, width * left, work.scratch)
        for own in range(count):
            position, row = first + begin + own, width * own
            lower = transpose(load_strided(panel, in_panel(row, row, rows), STRIP, b, b))
            if not pivots_exceed(lower, scale_at(columns, numbers, position) * NULL_ENERGY):
                return position
            root = invert_lower(lower)
            store(work.roots, position, root)
            length, k = width * (left - own - 1), wide(0)
            while k < length:
                tile = load_strided(panel, in_panel(row, row + width + k, rows), STRIP, b, b)
                store_strided(work.values, at + k, length, transpose(root) @ tile)
                k += width
            at += width * length
        update_triangle(panel, rows, left, work.scratch, triangle, b)
    return NONE


@step
def _move_to_panel(triangle: Floats, count: int, size: int, panel: Floats, b: Size) -> None:
    width, per_strip = len(b), STRIP // len(b)
    for own in range(count):
        row, other = packed(own, size), own - own % per_strip
        while other < size + -size % per_strip:
            tile = zeros(b, b)
            if own <= other < size:
                tile = load(triangle, row + other, b, b)
                store(triangle, row + other, zeros(b, b))
            store_strided(panel, in_panel(width * own, width * other, width * count), STRIP, tile)
            other += 1


@step
def push_update(pivots: int, size: int, top: int, work: Work, b: Size) -> int:
    at, end = packed(pivots, size) + pivots, packed(size, size) + size
    while at < end:
        store(work.stack, top, load(work.tiles, at, b, b))
        store(work.tiles, at, zeros(b, b))
        at, top = at + 1, top + 1
    return top
