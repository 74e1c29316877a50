"""Dense elimination of a panel of rows from a large front, in registers.

The panel is copied into strips of `STRIP` columns, each stored row by row, and is counted from its
first pivot. Every block size divides `STRIP`, and a band has whole tiles, so none lies in two.
"""

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.kernels.jit import step, wide
from ..runtime.kernels.machine import HAS_WIDE_REGISTERS
from ..runtime.kernels.tiles import (
    ONE,
    Size,
    load,
    load_strided,
    prefetch,
    size_of,
    store,
    store_strided,
    zeros,
)

BAND, STRIP = 6, 24
HEIGHT = 192  # the most rows of a panel: a strip stays in the first cache
_SWATH = 12 * STRIP  # rows that are updated together: their strips stay in the second
_BAND, _STRIP = size_of(BAND), size_of(STRIP)
_LANES = size_of(STRIP if HAS_WIDE_REGISTERS else 8)  # a band of these fills the registers
SCRATCH = BAND * STRIP + HEIGHT  # a band of a strip, and the inverse of each pivot


@step
def packed(row: int, size: int) -> int:
    """Tile (row, column) of a packed triangle is at this plus the column."""
    return row * size - ((row * (row + 1)) >> 1)


@step
def in_panel(row: int, column: int, rows: int) -> int:
    strip = wide(np.uint64(column) // np.uint64(STRIP))
    return STRIP * (strip * (rows - 1) + row) + column


@step
def _multiply(panel: Floats, left: int, right: int, rows: int, scratch: Floats) -> None:
    """A band's columns, transposed, times a strip."""
    for lane in range(0, STRIP, len(_LANES)):
        total, at = zeros(_BAND, _LANES), wide(0)
        while at < STRIP * rows:
            factors = load_strided(panel, left + at, 1, _BAND, ONE)
            total = total + factors @ load_strided(panel, right + lane + at, 0, ONE, _LANES)
            at += STRIP
        store_strided(scratch, lane, STRIP, total)


@step
def factor_panel(panel: Floats, rows: int, columns: int, scratch: Floats) -> None:
    """Replace it by its rows of the upper Cholesky factor. A negative pivot leaves NaN."""
    inverse = scratch[BAND * STRIP :]
    for column in range(0, columns, STRIP):
        strip = column * rows
        for band in range(0, min(rows, column + STRIP), BAND):
            left = in_panel(wide(0), band, rows)
            _multiply(panel, left, strip, band, scratch)
            for row in range(band, min(band + BAND, rows)):
                at = strip + STRIP * row
                own = load_strided(panel, at, 0, ONE, _STRIP) - load(
                    scratch, row - band, ONE, _STRIP
                )
                for above in range(STRIP * band, STRIP * row, STRIP):
                    factor = load(panel, left + above + row - band, ONE, ONE)
                    own = own - factor @ load_strided(panel, strip + above, 0, ONE, _STRIP)
                if row >= column:
                    store_strided(panel, at, 0, own)
                    inverse[row] = 1 / np.sqrt(panel[at + row - column])
                store_strided(panel, at, 0, load(inverse, row, ONE, ONE) @ own)


@step
def update_triangle(
    panel: Floats, rows: int, size: int, scratch: Floats, tiles: Floats, b: Size
) -> None:
    """Take a factored panel off the rest of its packed triangle, which has `size` joints."""
    width, pivots, height = len(b), rows // len(b), BAND - BAND % len(b)
    for swath in range(rows - rows % STRIP, width * size, _SWATH):
        for column in range(swath, width * size, STRIP):
            first = column // width
            stop = min(first + STRIP // width, size)
            last_band = min(swath + _SWATH, width * stop)
            for band in range(max(swath, rows - rows % height), last_band, height):
                top = band // width
                for joint in range(BAND // width):
                    at = width * width * (packed(top + joint, size) + first)
                    for line in range(STRIP * width // 8):
                        prefetch(tiles, at + 8 * line, ONE)
                _multiply(panel, in_panel(wide(0), band, rows), column * rows, rows, scratch)
                for joint in range(max(top, pivots), min(top + BAND // width, size)):
                    row, other = packed(joint, size), max(first, joint)
                    while other < stop:
                        at = width * (STRIP * (joint - top) + other - first)
                        tile = load_strided(scratch, at, STRIP, b, b)
                        store(tiles, row + other, load(tiles, row + other, b, b) - tile)
                        other += 1
