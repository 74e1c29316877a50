"""The two triangular solves, in place, on a vector ordered by position."""

from ..arrays import Floats
from ..compiled.jit import kernel
from ..compiled.simd import (
    add,
    index_at,
    load,
    load_pair,
    multiply,
    row_sums,
    splat,
    store_pair,
    subtract,
    transposed_times,
)
from .structure import Structure


@kernel
def forward(structure: Structure, values: Floats, inverse: Floats, x: Floats) -> None:
    """Solve with L and D. The outer rows are left with the load for the coarse solver."""
    first, row_start, rows = structure.first, structure.row_start, structure.rows
    at = 0
    for f in range(len(first) - 1):
        begin, end = row_start[f], row_start[f + 1]
        for position in range(first[f], first[f + 1]):
            begin += 1
            own = load_pair(x, 2 * position)
            k = begin
            while k < end:
                row = 2 * index_at(rows, k)
                moved = transposed_times(load(values, at), own)
                store_pair(x, row, subtract(load_pair(x, row), moved))
                k, at = k + 1, at + 4
            store_pair(x, 2 * position, transposed_times(load(inverse, 4 * position), own))


@kernel
def backward(structure: Structure, values: Floats, x: Floats) -> None:
    """Solve with L^T, given the outer rows' solution."""
    first, row_start, rows = structure.first, structure.row_start, structure.rows
    at = len(values)
    for f in range(len(first) - 2, -1, -1):
        for position in range(first[f + 1] - 1, first[f] - 1, -1):
            own = row_start[f] + position - first[f]
            total = splat(0.0)
            k = row_start[f + 1] - 1
            while k > own:
                at -= 4
                total = add(total, multiply(load(values, at), load_pair(x, 2 * index_at(rows, k))))
                k -= 1
            store_pair(x, 2 * position, subtract(load_pair(x, 2 * position), row_sums(total)))
