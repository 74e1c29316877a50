"""The two triangular solves, in place, on `k` vectors at once, ordered by position.

Each takes half of D with it, so that `backward` is the transpose of `forward`. For one vector, a
front with several pivots is gathered into `line`, and each row of L is taken in `WIDE` pieces
counted from its end. The first piece overruns into places that are done with, or still zero.
A whole solve takes the early runs of fronts and then the late ones, and returns the same way.
"""

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.kernels.jit import kernel, step
from ..runtime.kernels.tiles import (
    ONE,
    WIDE,
    Size,
    index_at,
    load,
    load_strided,
    prefetch,
    size_of,
    store,
    store_strided,
    summed,
    terms,
    transpose,
    zeros,
)
from .numeric import Factor
from .structure import Structure

_GATHERED = 12  # pivots times the entries of a block, from which gathering a front pays
_PIECE = len(WIDE)
_AHEAD = 1024  # entries of L. Its rows are too short for the processor to foresee them
_PATCH = 384  # positions. Those of a patch are first touched in no order


def forward(structure: Structure, runs: Ints, factor: Factor, x: Floats) -> None:
    """`x` is (positions, b, k). The outer rows are left with the load for the coarse solver."""
    if len(runs):
        _forward(structure, runs, factor.values, factor.roots, x, *_workspace(factor, x))


def backward(structure: Structure, runs: Ints, factor: Factor, x: Floats) -> None:
    """The outer rows must hold their solution."""
    if len(runs):
        _backward(structure, runs, factor.values, factor.roots, x, *_workspace(factor, x))


def _workspace(factor: Factor, x: Floats) -> tuple[Floats, Size, Size]:
    line = np.zeros(factor.widest * x.shape[1] + 3 * _PIECE)
    line = line[: len(line) - (line.ctypes.data // 8 + len(line)) % _PIECE]  # ends on a cache line
    return line, size_of(x.shape[1]), size_of(x.shape[2])


@step
def _is_gathered(pivots: int, b: Size, k: Size) -> bool:
    return len(k) == 1 and pivots * len(b) * len(b) >= _GATHERED


@kernel
def _forward(
    structure: Structure,
    runs: Ints,
    values: Floats,
    roots: Floats,
    x: Floats,
    line: Floats,
    b: Size,
    k: Size,
) -> None:
    for run in range(len(runs)):
        _forward_run(structure, runs[run], values, roots, x, line, b, k)


@kernel
def _backward(
    structure: Structure,
    runs: Ints,
    values: Floats,
    roots: Floats,
    x: Floats,
    line: Floats,
    b: Size,
    k: Size,
) -> None:
    for run in range(len(runs) - 1, -1, -1):
        _backward_run(structure, runs[run], values, roots, x, line, b, k)


@step
def _forward_run(
    structure: Structure,
    run: Ints,
    values: Floats,
    roots: Floats,
    x: Floats,
    line: Floats,
    b: Size,
    k: Size,
) -> None:
    first, row_start, rows = structure.first, structure.row_start, structure.rows
    at, width, top = _PIECE + run[1] * len(b) * len(b), len(b), len(line)
    for f in range(run[0], run[2]):
        begin, end = index_at(row_start, f), index_at(row_start, f + 1)
        position, stop = index_at(first, f), index_at(first, f + 1)
        if _is_gathered(stop - position, b, k):
            for m in range(begin, end):
                store_strided(line, top - width * (end - m), 0, load(x, index_at(rows, m), ONE, b))
            while position < stop:
                begin += 1
                length = width * (end - begin)
                own = load_strided(line, top - length - width, 0, ONE, b)
                store(x, position, load(roots, position, b, b) @ transpose(own))
                left = -((length + _PIECE - 1) & -_PIECE)
                while left < 0:
                    prefetch(values, at + width * (2 * length + left) + _AHEAD, b)
                    pull = own @ load_strided(values, at + length + left, length, b, WIDE)
                    rest = load_strided(line, top + left, 0, ONE, WIDE) - pull
                    store_strided(line, top + left, 0, rest)
                    left += _PIECE
                position, at = position + 1, at + width * length
            for m in range(begin, end):
                store(x, index_at(rows, m), load_strided(line, top - width * (end - m), 0, ONE, b))
        while position < stop:
            begin += 1
            for piece in range(0, width * len(k), _PIECE):
                prefetch(x, (position + _PATCH) * width * len(k) + piece, ONE)
            moved, length, m = load(x, position, b, k), width * (end - begin), begin
            while m < end:
                prefetch(values, at + width * width * (m - begin) + _AHEAD, ONE)
                row = index_at(rows, m)
                block = load_strided(values, at + width * (m - begin), length, b, b)
                store(x, row, load(x, row, b, k) - transpose(block) @ moved)
                m += 1
            store(x, position, load(roots, position, b, b) @ moved)
            position, at = position + 1, at + width * length


@step
def _backward_run(
    structure: Structure,
    run: Ints,
    values: Floats,
    roots: Floats,
    x: Floats,
    line: Floats,
    b: Size,
    k: Size,
) -> None:
    first, row_start, rows = structure.first, structure.row_start, structure.rows
    at, width, top = _PIECE + run[3] * len(b) * len(b), len(b), len(line)
    for f in range(run[2] - 1, run[0] - 1, -1):
        stop, position, end = index_at(first, f), index_at(first, f + 1), index_at(row_start, f + 1)
        begin = index_at(row_start, f) + position - stop
        prefetch(rows, begin - 256, ONE)
        prefetch(roots, (position - 32) * width * width, ONE)
        if _is_gathered(position - stop, b, k):
            left = -((width * (end - begin) + _PIECE - 1) & -_PIECE)
            for piece in range(left - width * (position - stop) & -_PIECE, left + 1, _PIECE):
                store_strided(line, top + min(piece, -_PIECE), 0, zeros(ONE, WIDE))
            for m in range(begin, end):
                store_strided(line, top - width * (end - m), 0, load(x, index_at(rows, m), ONE, b))
            while position > stop:
                length = width * (end - begin)
                position, begin, at = position - 1, begin - 1, at - width * length
                pieces, left = zeros(b, WIDE), 0
                while left > -length:
                    left -= _PIECE
                    prefetch(values, at + width * left - _AHEAD, b)
                    piece_of_l = load_strided(values, at + length + left, length, b, WIDE)
                    known = transpose(load_strided(line, top + left, 0, ONE, WIDE))
                    pieces = pieces + terms(piece_of_l, known)
                own = transpose(load(roots, position, b, b)) @ load(x, position, b, ONE)
                own = own - summed(pieces, ONE)
                store(x, position, own)
                store_strided(line, top - length - width, 0, transpose(own))
        while position > stop:
            length = width * (end - begin)
            total, m, at = terms(zeros(b, b), zeros(b, k)), end, at - width * length
            while m > begin:
                m -= 1
                prefetch(values, at + width * width * (m - begin) - _AHEAD, ONE)
                block = load_strided(values, at + width * (m - begin), length, b, b)
                total = total + terms(block, load(x, index_at(rows, m), b, k))
            position, begin = position - 1, begin - 1
            moved = transpose(load(roots, position, b, b)) @ load(x, position, b, k)
            store(x, position, moved - summed(total, k))
