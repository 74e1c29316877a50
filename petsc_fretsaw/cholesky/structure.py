"""The factor's pattern: a tree of fronts in postorder, and the rows of each."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Flags, Ints, blank, indices, offsets, unset
from ..runtime.graph import Graph, group_by
from ..runtime.kernels.jit import kernel
from .ordering.pivots import Pivots, climb, count_operations

# Of the factor's blocks: the most that a dense Schur complement may hold, and a sparse one.
_DENSE_SHARE, _OUTER_SHARE = 0.5, 0.04
_NEVER_WIDE = 32


class Structure(NamedTuple):
    """Front `f` eliminates the positions `first[f]` up to `first[f + 1]`.

    Positions from `first[-1]` on are outer: they are left to the coarse solver.
    """

    first: Ints
    parent: Ints  # a front; NONE at a root; the number of fronts if only outer rows remain
    row_start: Ints
    rows: Ints  # ascending positions: a front's own, then those below
    blocks: int  # below the diagonal
    # Runs of fronts: their first front and block, and those after their last. The late ones
    # hold or depend on a node at which the solves pause.
    early: Ints
    late: Ints

    @property
    def eliminated(self) -> int:
        return int(self.first[-1])

    def entries(self, b: int) -> int:
        return b * b * self.blocks + b * (b + 1) // 2 * self.eliminated

    def operations(self, b: int) -> float:
        size = np.diff(self.first)
        return count_operations(size, np.diff(self.row_start) - size, b)


def analyse(graph: Graph, pivots: Pivots, pausing: Ints) -> tuple[Structure, Ints]:
    """Lay the factor out. Also returns the node at each position.

    The outer nodes of `pivots` keep their order, and precede those that are made outer here.
    """
    group, parent, size, below, *_ = _keep_outer_sparse(pivots)
    front_of, top = blank(len(size) + 1), blank(len(size))
    is_late = np.zeros(len(size) + 1, bool)
    is_late[group[pausing]] = True
    fronts = _amalgamate(_postorder(parent), parent, size, below, is_late, front_of, top)
    front = front_of[group]
    first, order = group_by(front, fronts + 1)
    first, outer = first[:-1], order[first[-2] :]
    outer[:] = outer[np.argsort(pivots.group[outer] < len(pivots.size), kind="stable")]
    own, below = np.diff(first).astype(np.int64), below[top[:fronts]]

    row_start = offsets(own + below, np.int64)
    rows, parent = blank(row_start[-1]), unset(fronts)
    climb(graph, blank(0), order, front, parent, unset(fronts), row_start[:-1].copy(), rows)
    blocks, is_late = offsets(own * (own - 1) // 2 + own * below, np.int64), is_late[top[:fronts]]
    ends = np.flatnonzero(np.diff(is_late.astype(np.int8), prepend=NONE, append=NONE))
    runs = np.column_stack([ends[:-1], blocks[ends[:-1]], ends[1:], blocks[ends[1:]]])
    early, late = runs[~is_late[runs[:, 0]]], runs[is_late[runs[:, 0]]]
    return Structure(first, parent, row_start, rows, int(blocks[-1]), early, late), order


def _keep_outer_sparse(pivots: Pivots) -> Pivots:
    """Eliminating all else joins the outer nodes to each other.

    Where they are many, that would take quadratic memory, so pivots that reach too many of them
    stay outer too. Their ancestors reach at least as many.
    """
    outer = pivots.outer_nodes()
    if outer**2 / 2 <= max(_DENSE_SHARE * pivots.blocks(), _NEVER_WIDE**2):
        return pivots
    kept = np.ones(len(pivots.size), bool)
    while True:
        blocks = np.sum((pivots.size * (pivots.below + pivots.size / 2))[kept])
        wide = kept & (pivots.outer > max(_OUTER_SHARE * blocks / outer, _NEVER_WIDE))
        if not wide.any():
            break
        kept &= ~wide
    count = np.count_nonzero(kept)
    number = np.full(len(kept) + 2, count, np.int32)
    number[:-2][kept], number[NONE] = indices(count), NONE
    return Pivots(
        number[pivots.group], number[pivots.parent[kept]], *(x[kept] for x in pivots[2:5])
    )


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
    postorder: Ints,
    parent: Ints,
    size: Ints,
    below: Ints,
    is_late: Flags,
    front_of: Ints,
    top: Ints,
) -> int:
    """Join chains of groups with the same rows into fronts. `top` gets the last group of each.

    Ancestors of late groups become late, and no front is partly so.
    """
    fronts, last = 0, NONE
    for group in postorder:
        follows = last != NONE and parent[last] == group and is_late[last] == is_late[group]
        fronts += not (follows and below[last] == size[group] + below[group])
        front_of[group], top[fronts - 1] = fronts - 1, group
        is_late[parent[group]] |= is_late[group]
        last = group
    front_of[len(postorder)] = fronts
    return fronts
