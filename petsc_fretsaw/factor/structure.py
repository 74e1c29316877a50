"""The factor's pattern: a tree of fronts in postorder, and the rows of each."""

from typing import NamedTuple

import numpy as np

from ..arrays import NONE, Ints, blank, indices, offsets, tally, unset
from ..compiled.jit import kernel
from ..topology.graph import Graph, group_by
from .dissection import dissect
from .ordering import minimum_fill

# A front joins its parent if the stored zeros stay below this share of the two.
_PADDING = 0.03
# Roughly the most blocks per node that the Schur complement may hold: a small share of the factor.
_OUTER_BLOCKS_SAWN, _OUTER_BLOCKS_EXACT = 0.3, 12
_NEVER_WIDE = 32
# Operations per node from which a second ordering costs less than it usually saves.
_WORTH_DISSECTING = 2e5


class Structure(NamedTuple):
    """Front `f` eliminates the positions `first[f]` up to `first[f + 1]`.

    Positions from `first[-1]` on are outer: they are left to the coarse solver.
    """

    order: Ints  # the node at each position
    position: Ints  # of each node
    first: Ints
    parent: Ints  # a front; NONE at a root; the number of fronts if only outer rows remain
    row_start: Ints
    rows: Ints  # ascending positions: a front's own, then those below
    blocks: int  # below the diagonal

    @property
    def eliminated(self) -> int:
        return int(self.first[-1])

    @property
    def entries(self) -> int:
        return 4 * self.blocks + 3 * self.eliminated


class _Pivots(NamedTuple):
    group: Ints  # per node
    parent: Ints  # per group, as are the rest
    size: Ints
    below: Ints

    def operations(self) -> float:
        below = self.below.astype(float)
        return float(np.sum((below + self.size) ** 3 - below**3) * 8 / 3)


def _order(graph: Graph, stage: Ints, stages: int, widest: int) -> _Pivots:
    group, groups = minimum_fill(graph, stage, stages, widest)
    start, order = group_by(group, groups + 1)
    parent, below = unset(groups), np.zeros(groups, np.int64)
    _climb(graph, order, group, parent, unset(groups), below, blank(0))
    return _Pivots(group, parent, np.diff(start[:-1]), below)


def analyse(graph: Graph, stage: Ints, stages: int) -> Structure:
    """Order the nodes within their stages and lay the factor out. Stage `stages` stays outer.

    Eliminating all else joins the outer nodes to each other. Where they are many, that would take
    quadratic memory, so nodes of the last stage that would make a wide front stay outer too.
    """
    count, outer = graph.vertices, int(np.count_nonzero(stage == stages))
    allowed = count * (_OUTER_BLOCKS_EXACT if stages == 1 else _OUTER_BLOCKS_SAWN)
    widest = max(int(allowed / outer), _NEVER_WIDE) if outer**2 > 2 * allowed else count
    pivots = _order(graph, stage, stages, widest)
    complete = pivots.size.sum() + outer == count
    if stages == 1 and complete and pivots.operations() > _WORTH_DISSECTING * count:
        dissected = _order(graph, *dissect(graph, stage), count)
        pivots = min(pivots, dissected, key=_Pivots.operations)
    group, parent, size, below = pivots

    front_of, top = blank(len(size) + 1), blank(len(size))
    fronts = _amalgamate(_postorder(parent), parent, size, below, front_of, top)
    top = top[:fronts]
    front = front_of[group]
    first, order = group_by(front, fronts + 1)
    first = first[:-1]
    own, below = np.diff(first).astype(np.int64), below[top]

    row_start = offsets(own + below, np.int64)
    rows, parent = blank(row_start[-1]), unset(fronts)
    _climb(graph, order, front, parent, unset(fronts), row_start[:-1].copy(), rows)
    position = blank(len(order))
    position[order] = indices(len(order))
    blocks = int(own @ (own - 1) // 2 + own @ below)
    return Structure(order, position, first, parent, row_start, rows, blocks)


def children_of(structure: Structure) -> Ints:
    fronts = len(structure.parent)
    return tally(structure.parent + 1, fronts + 2)[1:-1]


@kernel
def _climb(
    graph: Graph, order: Ints, front: Ints, parent: Ints, seen: Ints, cursor: Ints, rows: Ints
) -> None:
    """Row by row, climb the tree from each entry: the fronts on the way hold that row.

    This finds the parents. With no `rows`, `cursor` counts each front's rows below its own.
    """
    filling = len(rows) > 0
    for row in range(len(order)):
        node = order[row]
        own = front[node]
        if filling and own < len(parent):
            rows[cursor[own]] = row
            cursor[own] += 1
        for slot in range(graph.start[node], graph.start[node + 1]):
            f = front[graph.neighbour[slot]]
            while f < own and seen[f] != row:
                seen[f] = row
                if filling:
                    rows[cursor[f]] = row
                cursor[f] += 1
                if parent[f] == NONE:
                    parent[f] = own
                f = parent[f]


def _postorder(parent: Ints) -> Ints:
    order = blank(len(parent))
    _place_subtrees(parent, np.ones(len(parent), np.int32), blank(len(parent)), order)
    return order


@kernel
def _place_subtrees(parent: Ints, size: Ints, end: Ints, order: Ints) -> None:
    count = len(parent)
    for group in range(count):
        if NONE < parent[group] < count:
            size[parent[group]] += size[group]
    roots_end = count
    for group in range(count - 1, -1, -1):
        if NONE < parent[group] < count:
            place = end[parent[group]] - 1
            end[parent[group]] -= size[group]
        else:
            place = roots_end - 1
            roots_end -= size[group]
        order[place] = group
        end[group] = place


@kernel
def _amalgamate(
    postorder: Ints, parent: Ints, size: Ints, below: Ints, front_of: Ints, top: Ints
) -> int:
    """Join chains of groups into fronts. `top` gets the last group of each."""
    fronts, pivots, zeros, last = 0, 0, 0, NONE
    for group in postorder:
        joins = False
        if last != NONE and parent[last] == group:
            zeros += pivots * (size[group] + below[group] - below[last])
            pivots += size[group]
            joins = zeros <= _PADDING * pivots * (below[group] + pivots / 2)
        if not joins:
            fronts, pivots, zeros = fronts + 1, size[group], 0
        front_of[group], top[fronts - 1] = fronts - 1, group
        last = group
    front_of[len(postorder)] = fronts
    return fronts
