"""The multifrontal factorisation L D L^T, with unit 2x2 blocks on L's diagonal."""

from typing import NamedTuple

import numpy as np

from ..arrays import NONE, Floats, Ints, blank
from ..compiled.jit import kernel, step, wide
from ..compiled.noise import random_bits, sign
from ..compiled.simd import (
    add_halves,
    index_at,
    load,
    load_halves,
    multiply,
    quad,
    splat,
    store,
    transpose,
)
from ..topology.graph import Graph
from .front import eliminate
from .structure import Structure, children_of


class SharedBlocks(NamedTuple):
    """A symmetric matrix of 2x2 blocks that borrows its couplings from another.

    The block at `graph.ends[e]` is `share[e] * couplings[source[e]]`.
    """

    graph: Graph
    source: Ints
    share: Floats
    couplings: Floats
    diagonal: Floats


class Factor(NamedTuple):
    """All by position, in the order of `Structure`."""

    values: Floats  # the columns of L, each block transposed
    inverse: Floats  # of D
    scale: Floats  # per row: the matrix's diagonal, and the spring that a bad pivot got
    reach: Floats  # (rows, 4): see `front.eliminate`
    verdict: Ints  # per row: SOUND, NULL or NEGATIVE
    updates: Floats  # what the fronts with only outer rows left add to the outer matrix


def factorise(matrix: SharedBlocks, structure: Structure, precision: type, seed: int) -> Factor:
    """Compute in double precision, and store L in `precision`."""
    nodes = len(structure.order)
    children = children_of(structure)
    widest, deepest, left = _measure_workspace(structure, children, blank(len(children)))
    factor = Factor(
        np.empty(4 * structure.blocks, precision),
        np.empty((structure.eliminated, 2, 2)),
        np.empty(2 * nodes),
        np.empty((2 * nodes, 4), np.float32),
        np.zeros(2 * nodes, np.int8),
        np.empty(deepest),
    )
    _draw_loads(matrix.diagonal, structure.order, factor.scale, factor.reach, seed)
    front = np.zeros(2 * widest * (2 * widest + 4) + 8)
    front = front[-front.ctypes.data % 64 // 8 :]  # a quad should not straddle cache lines
    scratch = blank(nodes), blank(widest), blank(len(children))
    _factorise(matrix, structure, children, factor, front, *scratch)
    return factor._replace(updates=factor.updates[:left].copy())


@step
def _packed_size(structure: Structure, f: int) -> int:
    below = structure.row_start[f + 1] - structure.row_start[f]
    below -= structure.first[f + 1] - structure.first[f]
    return 2 * below * (below + 1)


@kernel
def _measure_workspace(structure: Structure, children: Ints, waiting: Ints) -> tuple[int, int, int]:
    widest = deepest = top = depth = 0
    for f in range(len(children)):
        widest = max(widest, structure.row_start[f + 1] - structure.row_start[f])
        for _ in range(children[f]):
            depth -= 1
            top -= _packed_size(structure, waiting[depth])
        if structure.parent[f] != NONE:
            waiting[depth] = f
            depth += 1
            top += _packed_size(structure, f)
            deepest = max(deepest, top)
    return widest, deepest, top


@kernel
def _draw_loads(diagonal: Floats, order: Ints, scale: Floats, reach: Floats, seed: int) -> None:
    for position in range(len(order)):
        bits = random_bits((seed << 32) + position)
        node = order[position]
        trace = abs(diagonal[node, 0, 0]) + abs(diagonal[node, 1, 1])
        for axis in range(2):
            stiffness = abs(diagonal[node, axis, axis])
            # A copy may lack all stiffness along an axis; any spring will do there.
            scale[2 * position + axis] = stiffness if stiffness > 0 else trace if trace > 0 else 1.0
            signs = quad(sign(bits, 0), sign(bits, 1), sign(bits, 2), sign(bits, 3))
            store(reach, 8 * position + 4 * axis, multiply(signs, splat(np.sqrt(stiffness))))
            bits >>= 4


@step
def _add_matrix(
    matrix: SharedBlocks, structure: Structure, f: int, front: Floats, stride: int, slot: Ints
) -> None:
    graph = matrix.graph
    for position in range(structure.first[f], structure.first[f + 1]):
        node = structure.order[position]
        column = 2 * slot[position] * stride
        at = column + 2 * slot[position]
        add_halves(front, at, at + stride, load(matrix.diagonal, 4 * node))
        for k in range(graph.start[node], graph.start[node + 1]):
            row = structure.position[graph.neighbour[k]]
            if row > position:
                e = graph.edge[k]
                block = load(matrix.couplings, 4 * matrix.source[e])
                if graph.ends[e, 0] != node:
                    block = transpose(block)
                at = column + 2 * slot[row]
                add_halves(front, at, at + stride, multiply(block, splat(matrix.share[e])))


@step
def _add_child(
    rows: Ints, stack: Floats, at: int, front: Floats, stride: int, slot: Ints, local: Ints
) -> None:
    for k in range(len(rows)):
        local[k] = 2 * slot[rows[k]]
    for k in range(len(rows)):
        column = local[k] * stride
        for m in range(k, len(rows)):
            target = column + index_at(local, m)
            add_halves(front, target, target + stride, load(stack, at))
            at += 4


@step
def _clear(front: Floats, stride: int, size: int) -> None:
    for node in range(size):
        row, column = (2 * node) & ~3, 2 * node * stride
        while row < 2 * size:
            store(front, column + row, splat(0.0))
            store(front, column + stride + row, splat(0.0))
            row += 4


@step
def _push(front: Floats, stride: int, pivots: int, size: int, stack: Floats, top: int) -> int:
    for node in range(pivots, size):
        column = 2 * node * stride
        for k in range(node, size):
            store(stack, top, load_halves(front, column + 2 * k, column + stride + 2 * k))
            top += 4
    return top


@kernel
def _factorise(
    matrix: SharedBlocks,
    structure: Structure,
    children: Ints,
    factor: Factor,
    front: Floats,
    slot: Ints,
    local: Ints,
    waiting: Ints,
) -> None:
    first, row_start = structure.first, structure.row_start
    values, inverse, scale, reach, verdict, stack = factor
    top = depth = at = wide(0)
    for f in range(len(children)):
        rows = structure.rows[row_start[f] : row_start[f + 1]]
        size, pivots = len(rows), first[f + 1] - first[f]
        stride = (2 * size + 3) & ~3
        for k in range(size):
            slot[rows[k]] = k
        _clear(front, stride, size)
        _add_matrix(matrix, structure, f, front, stride, slot)
        for _ in range(children[f]):
            depth -= 1
            child = waiting[depth]
            top -= _packed_size(structure, child)
            begin = row_start[child] + first[child + 1] - first[child]
            below = structure.rows[begin : row_start[child + 1]]
            _add_child(below, stack, top, front, stride, slot, local)
        at = eliminate(front, stride, rows, pivots, values, at, inverse, scale, reach, verdict)
        if structure.parent[f] != NONE:
            waiting[depth] = f
            depth += 1
            top = _push(front, stride, pivots, size, stack, top)
