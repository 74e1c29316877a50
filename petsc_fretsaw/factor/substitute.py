"""The two triangular solves, in place, on `k` vectors at once, ordered by position.

Each takes half of D with it, so that `backward` is the transpose of `forward`.
"""

from ..arrays import Floats
from ..compiled.jit import kernel
from ..compiled.tiles import Size, index_at, load, store, summed, terms, transpose, zeros
from .structure import Structure


@kernel
def forward(
    structure: Structure, values: Floats, roots: Floats, x: Floats, b: Size, k: Size
) -> None:
    """The outer rows are left with the load for the coarse solver."""
    first, row_start, rows = structure.first, structure.row_start, structure.rows
    at = 0
    for f in range(len(first) - 1):
        begin, end = index_at(row_start, f), index_at(row_start, f + 1)
        for position in range(index_at(first, f), index_at(first, f + 1)):
            begin += 1
            own, m = load(x, position, b, k), begin
            while m < end:
                row = index_at(rows, m)
                store(x, row, load(x, row, b, k) - transpose(load(values, at, b, b)) @ own)
                m, at = m + 1, at + 1
            store(x, position, load(roots, position, b, b) @ own)


@kernel
def backward(
    structure: Structure, values: Floats, roots: Floats, x: Floats, b: Size, k: Size
) -> None:
    """The outer rows must hold their solution."""
    first, row_start, rows = structure.first, structure.row_start, structure.rows
    at = len(values)
    for f in range(len(first) - 2, -1, -1):
        offset = index_at(row_start, f) - index_at(first, f)
        for position in range(index_at(first, f + 1) - 1, index_at(first, f) - 1, -1):
            total, m = terms(zeros(b, b), zeros(b, k)), index_at(row_start, f + 1) - 1
            while m > offset + position:
                at -= 1
                total = total + terms(load(values, at, b, b), load(x, index_at(rows, m), b, k))
                m -= 1
            own = transpose(load(roots, position, b, b)) @ load(x, position, b, k)
            store(x, position, own - summed(total, k))
