"""Dense work on one front: a lower triangle, stored by column, two columns to a node."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiled.blas import subtract_gram
from ..compiled.jit import exported, step
from ..compiled.simd import (
    add,
    index_at,
    lane,
    load,
    load_halves,
    multiply,
    quad,
    splat,
    store,
    subtract,
)

# A pivot is zero if the motion that it resists has less energy than this share of the motion's
# diagonal energy: rounding alone leaves about a sixteenth of it.
NULL_ENERGY = 8 * np.finfo(np.float64).eps
# Beyond this multiple of the same measure, a negative pivot is no rounding error.
NEGATIVE_ENERGY = -1e3 * NULL_ENERGY
SOUND, NULL, NEGATIVE = 0, 1, 2

_PANEL = 16  # nodes between two updates of the rest of the front
_BLAS_WORK = 1500  # block products from which a BLAS call pays


@step
def _pivot(value: float, dof: int, scale: Floats, reach: Floats, verdict: Ints) -> float:
    """Judge a pivot, and return its inverse square root. A bad one gets a spring to ground."""
    probes = load(reach, 4 * dof)
    squares = multiply(probes, probes)
    mean = 0.25 * (lane(squares, 0) + lane(squares, 1) + lane(squares, 2) + lane(squares, 3))
    energy = max(mean, 16 * scale[dof])
    if not value > NULL_ENERGY * energy:
        verdict[dof] = NULL if value > NEGATIVE_ENERGY * energy else NEGATIVE
        value = scale[dof]
    return 1 / np.sqrt(value)


@step
def _update(front: Floats, stride: int, size: int, source: int, first: int, last: int) -> None:
    """Subtract one eliminated node from the columns of the nodes `first` up to `last`.

    Quads overrun the last row by up to two values; the stride leaves room for that.
    """
    left, right = 2 * source * stride, (2 * source + 1) * stride
    for node in range(first, last):
        a, b = splat(front[left + 2 * node]), splat(front[right + 2 * node])
        c, d = splat(front[left + 2 * node + 1]), splat(front[right + 2 * node + 1])
        upper = 2 * node * stride
        lower = upper + stride
        row = (2 * node) & ~3
        while row < 2 * size:
            x, y = load(front, left + row), load(front, right + row)
            kept = subtract(load(front, upper + row), multiply(a, x))
            store(front, upper + row, subtract(kept, multiply(b, y)))
            kept = subtract(load(front, lower + row), multiply(c, x))
            store(front, lower + row, subtract(kept, multiply(d, y)))
            row += 4


@exported
def eliminate(
    front: Floats,
    stride: int,
    rows: Ints,
    pivots: int,
    values: Floats,
    at: int,
    inverse: Floats,
    scale: Floats,
    reach: Floats,
    verdict: Ints,
) -> int:
    """Eliminate a front's own nodes, write their columns from `at` on, and return the end.

    `reach` takes four random loads through the forward substitution. Its mean square at a pivot
    estimates the diagonal energy of the motion that this pivot resists.
    """
    size = len(rows)
    for begin in range(0, pivots, _PANEL):
        end = min(begin + _PANEL, pivots)
        by_blas = (end - begin) * (size - end) ** 2 > 2 * _BLAS_WORK and end - begin > 1
        for node in range(begin, end):
            left, right, dof = 2 * node * stride, (2 * node + 1) * stride, 2 * rows[node]
            # (p, 0; q, r) is the inverse of the pivot block's Cholesky factor.
            p = _pivot(front[left + 2 * node], dof, scale, reach, verdict)
            coupling = front[left + 2 * node + 1] * p
            load_x = multiply(load(reach, 4 * dof), splat(p))
            load_y = subtract(load(reach, 4 * dof + 4), multiply(load_x, splat(coupling)))
            store(reach, 4 * dof + 4, load_y)
            remaining = front[right + 2 * node + 1] - coupling * coupling
            r = _pivot(remaining, dof + 1, scale, reach, verdict)
            q = -coupling * p * r
            load_y = multiply(load_y, splat(r))
            store(inverse, 2 * dof, quad(p * p + q * q, q * r, q * r, r * r))
            for k in range(node + 1, size):
                block = load_halves(front, left + 2 * k, right + 2 * k)
                x0, x1 = lane(block, 0) * p, lane(block, 1) * p
                y0, y1 = (lane(block, 2) - x0 * coupling) * r, (lane(block, 3) - x1 * coupling) * r
                front[left + 2 * k], front[left + 2 * k + 1] = x0, x1
                front[right + 2 * k], front[right + 2 * k + 1] = y0, y1
                store(values, at, quad(x0 * p + y0 * q, x1 * p + y1 * q, y0 * r, y1 * r))
                at += 4
                target = 8 * index_at(rows, k)
                moved = add(multiply(load_x, splat(x0)), multiply(load_y, splat(y0)))
                store(reach, target, subtract(load(reach, target), moved))
                moved = add(multiply(load_x, splat(x1)), multiply(load_y, splat(y1)))
                store(reach, target + 4, subtract(load(reach, target + 4), moved))
            _update(front, stride, size, node, node + 1, end if by_blas else size)
        if by_blas:
            shape = 2 * (size - end), 2 * (end - begin), stride
            subtract_gram(front, 2 * (begin * stride + end), 2 * end * (stride + 1), shape)
    return at
