"""The matrix to factor, in the order of elimination. It borrows its values from another."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Floats, Ints, blank
from ..runtime.graph import Graph
from ..runtime.kernels.jit import kernel, step
from ..runtime.kernels.tiles import ONE, Size, Tile, diagonal_of, index_at, load, transpose


class Columns(NamedTuple):
    """The pattern: per position, its entries at later positions."""

    start: Ints
    row: Ints
    source: Ints  # the coupling that an entry copies; its complement, if transposed
    share: Ints  # (entries, 2): the fraction of that coupling
    joint: Ints  # per position
    copy: Ints  # per position: its number among the copies, or NONE for a whole joint
    portion: Floats  # per copy: its share of the joint's scale


class Numbers(NamedTuple):
    """The values. `shift` times each row's scale is added to the diagonal."""

    couplings: Floats
    diagonal: Floats  # per joint
    copies: Floats  # the diagonal block of each copy
    scale: Floats  # (joints, b)
    shift: float
    b: Size


def list_columns(
    graph: Graph, order: Ints, position: Ints, source: Ints, share: Ints
) -> tuple[Ints, Ints, Ints, Ints]:
    """The first four fields of `Columns`. Edge `e` runs from its coupling's row to its column."""
    count = len(source)
    lists = blank(len(order) + 1), blank(count), blank(count), np.empty((count, 2), np.uint8)
    _sort_edges(graph, order, position, source, share, *lists)
    return lists


@kernel
def _sort_edges(
    graph: Graph,
    order: Ints,
    position: Ints,
    edge_source: Ints,
    edge_share: Ints,
    start: Ints,
    row: Ints,
    source: Ints,
    share: Ints,
) -> None:
    at = start[0] = 0
    for column in range(len(order)):
        node = index_at(order, column)
        for slot in range(index_at(graph.start, node), index_at(graph.start, node + 1)):
            other = index_at(position, index_at(graph.neighbour, slot))
            if other > column:
                e, k = np.uint32(index_at(graph.edge, slot)), np.uint32(at)
                row[k], share[k, 0], share[k, 1] = other, edge_share[e, 0], edge_share[e, 1]
                source[k] = edge_source[e] if graph.ends[e, 0] == node else ~edge_source[e]
                at += 1
        start[column + 1] = at


@step
def scale_at(columns: Columns, numbers: Numbers, position: int) -> Tile:
    scale = load(numbers.scale, index_at(columns.joint, position), numbers.b, ONE)
    copy = index_at(columns.copy, position)
    return scale if copy == NONE else scale * columns.portion[copy]


@step
def diagonal_at(columns: Columns, numbers: Numbers, position: int) -> Tile:
    b, copy = numbers.b, index_at(columns.copy, position)
    if copy == NONE:
        block = load(numbers.diagonal, index_at(columns.joint, position), b, b)
    else:
        block = load(numbers.copies, copy, b, b)
    return block + diagonal_of(scale_at(columns, numbers, position) * numbers.shift)


@step
def entry_at(columns: Columns, numbers: Numbers, k: int) -> Tile:
    """The block in the earlier position's row."""
    source, b = index_at(columns.source, k), numbers.b
    block = load(numbers.couplings, max(source, ~source), b, b)
    share = columns.share[np.uint64(k), 0] / columns.share[np.uint64(k), 1]
    return (block if source >= 0 else transpose(block)) * share
