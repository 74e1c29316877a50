"""Each joint's nearest neighbours on its two sides, by coordinates or by the couplings.

In flat elements the trace of a coupling is most negative across the thickness. With the aspect a,
a joint's two such couplings carry (a^2 - 1) / 3 times what the others do in bricks, and
(2 a^2 - 1) / 3 times in quadrilaterals.
"""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import NONE, Flags, Floats, Ints, blank, unset
from ....runtime.graph import Graph, graph_of
from ....runtime.kernels.jit import kernel, step, wide
from ....runtime.kernels.tiles import ONE, Size, Tile, index_at, inner, load
from ...matrix.blocks import Blocks
from .coarsener import Fine

FLAT = 0.55  # a link of a line, over the shortest one across it. Above this a sweep by joints does
_PARALLEL = 0.9  # a cosine: a link that is less so lies across
_FEW = 0.4  # of the joints: with fewer in lines, they give no level
_CLEARLY = 1.2  # times any other coupling on its side: at an aspect of 2, a surface gives 4/3


class Nearest(NamedTuple):
    """Per local joint."""

    joint: Ints  # (joints, 2): its nearest neighbour, and the nearest on the other side
    coupling: Ints
    square: Floats  # (joints, 3): their squared distances, and that of the nearest across


def find_nearest(fine: Fine) -> Nearest:
    """With no coordinates, distances are in units of the one across."""
    blocks, count, points = fine.part.blocks, fine.part.blocks.joints, fine.vectors.points
    nearest = Nearest(unset(2 * count).reshape(-1, 2), blank(count, 2), np.full((count, 3), np.inf))
    if points is not None:
        _by_points(blocks, fine.rows.present, points, nearest)
        return nearest
    pull, own = -np.einsum("eii->e", blocks.couplings), np.einsum("jii->j", blocks.diagonal)
    base, slope = (1.0, 3.0) if fine.dimension == 3 else (0.5, 1.5)
    # The strongest two would have to carry so much.
    least = 1 - 1 / (1 + (FLAT**-2 - base) / slope)
    if 2 * np.count_nonzero(pull > least / 2 * own[blocks.column]) > _FEW * count:
        graph = graph_of(count, blocks.ends())
        _by_couplings(graph, pull, own, base, slope, unset(count), nearest)
    return nearest


@step
def span_of(points: Floats, start: int, end: int, b: Size) -> Tile:
    return load(points, end, b, ONE) - load(points, start, b, ONE)


@step
def cosine(first: Tile, second: Tile) -> float:
    return inner(first, second) / np.sqrt(inner(first, first) * inner(second, second))


@kernel
def _by_points(blocks: Blocks, present: Flags, points: Floats, to: Nearest) -> None:
    b = blocks.b
    for is_second in (False, True):
        for i in range(len(points)):
            for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
                j = index_at(blocks.column, e)
                span = span_of(points, wide(i), j, b)
                square = inner(span, span)
                for near, far, sign in ((wide(i), j, 1.0), (j, wide(i), -1.0)):
                    if square < to.square[np.uint32(near), 2 * is_second] and present[e] and square:
                        slot = 0
                        if is_second:
                            first = span_of(points, near, wide(to.joint[near, 0]), b)
                            along = sign * cosine(span, first)
                            slot = 0 if along > _PARALLEL else 1 if along < -_PARALLEL else 2
                        if square < to.square[near, slot]:
                            to.square[near, slot] = square
                            if slot < 2:
                                to.joint[near, slot], to.coupling[near, slot] = far, e


@step
def _strongest(graph: Graph, pull: Floats, i: int, mark: Ints, is_marked: bool, but: int) -> int:
    """The slot of the joint's strongest coupling to those that bear its mark, or to the others."""
    best, most = wide(NONE), 0.0
    for slot in range(index_at(graph.start, i), index_at(graph.start, i + 1)):
        value = pull[index_at(graph.edge, slot)]
        if value > most and slot != but and (mark[graph.neighbour[slot]] == i) == is_marked:
            best, most = slot, value
    return best


@kernel
def _by_couplings(
    graph: Graph, pull: Floats, own: Floats, base: float, slope: float, mark: Ints, to: Nearest
) -> None:
    """The other side has the neighbours that the nearest one lacks."""
    for i in range(len(own)):
        first = _strongest(graph, pull, wide(i), mark, False, wide(NONE))
        if first == NONE:
            continue
        j, along = index_at(graph.neighbour, first), 0.0
        for slot in range(index_at(graph.start, j), index_at(graph.start, j + 1)):
            mark[index_at(graph.neighbour, slot)] = i
        second = _strongest(graph, pull, wide(i), mark, False, first)
        mark[j] = i
        for side, slot in enumerate((first, second)):
            if slot != NONE:
                rival, edge = (
                    _strongest(graph, pull, wide(i), mark, side == 0, slot),
                    graph.edge[slot],
                )
                if rival == NONE or pull[edge] > _CLEARLY * pull[graph.edge[rival]]:
                    to.joint[i, side], to.coupling[i, side] = graph.neighbour[slot], edge
                    along += pull[edge]
        square = 1 / (base + slope * along / max(own[i] - along, 1e-9 * along))
        to.square[i, 0], to.square[i, 1], to.square[i, 2] = square, square, 1.0
