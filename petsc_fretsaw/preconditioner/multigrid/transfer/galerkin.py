"""The product P^T A P, where P has a weight and a lever for each joint and parent."""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import NONE, Floats, Ints, blank, indices, offsets, tally, unset, with_room
from ....runtime.graph import group_by
from ....runtime.kernels.jit import kernel, step, wide
from ....runtime.kernels.tiles import (
    Size,
    Tile,
    accumulate,
    index_at,
    load,
    size_of,
    store,
    transpose,
    zeros,
)
from ....runtime.ranks.halo import Numbering
from ....runtime.ranks.team import Team
from ...matrix.assembly import assemble_part
from ...matrix.blocks import Blocks, Part
from ...matrix.levers import carry_force


class Lists(NamedTuple):
    """The rows of P, or of its transpose."""

    start: Ints
    joint: Ints
    weight: Floats
    span: Floats  # from the parent to the joint; empty if there are no levers
    arm: Size


def lists_of(ids: Ints, weights: Floats, spans: Floats | None = None) -> Lists:
    """From tables that are padded with NONE."""
    given = np.flatnonzero(ids != NONE)
    start = offsets(tally(given // ids.shape[1], len(ids)))
    spans = np.empty((0, 1)) if spans is None else spans.reshape(-1, spans.shape[2])[given]
    return Lists(start, ids.ravel()[given], weights.ravel()[given], spans, size_of(spans.shape[1]))


class Galerkin:
    """With A = L + D + L^T, each rank adds P^T (L + D / 2) P of its own rows. Collective."""

    def __init__(self, team: Team, starts: Ints, ghosts: Lists, own: Lists) -> None:
        """The lists give the global parents of the local joints. `starts` number those."""
        ids, first = np.r_[ghosts.joint, own.joint], len(ghosts.joint)
        self._known = known = Numbering.around(team, starts, ids)
        start = np.r_[ghosts.start[:-1], own.start + np.int32(first)]
        values = np.r_[ghosts.weight, own.weight], np.r_[ghosts.span, own.span]
        self._parents = Lists(start, known.local(ids), *values, own.arm)
        child = np.repeat(indices(len(start) - 1), np.diff(start))[first:]
        start, places = group_by(self._parents.joint[first:], known.ghosts + known.owned)
        spans = own.span[places] if len(own.span) else own.span
        self._children = Lists(start, child[places], own.weight[places], spans, own.arm)

    def of(self, above: Part) -> Part:
        known, b, count = self._known, above.b, len(self._children.start) - 1

        def attempt(room: int) -> tuple[Ints, Ints, Floats] | None:
            to = _Entries(blank(room), blank(room), np.empty((room, b, b)))
            left, whole = (
                _Sums(np.zeros((n, b, b)), unset(n), blank(n)) for n in (above.blocks.joints, count)
            )
            found = _multiply(above.blocks, self._parents, self._children, left, whole, to)
            return None if found == NONE else (to.row[:found], to.column[:found], to.values[:found])

        # Pages that are never written cost nothing.
        rows, columns, values = with_room(len(above.blocks.column) + 2 * count, attempt)
        if known.team.size > 1:
            rows, columns = known.ids()[rows], known.ids()[columns]
        return assemble_part(known.team, known.starts, rows, columns, values)


class _Entries(NamedTuple):
    row: Ints
    column: Ints
    values: Floats


class _Sums(NamedTuple):
    """One row of P^T (L + D / 2), or of that times P."""

    values: Floats
    place: Ints  # per joint: its place among the values, or NONE
    joint: Ints


@step
def _add_to_sums(block: Tile, joint: int, count: int, sums: _Sums) -> int:
    at = index_at(sums.place, joint)
    is_new = at == NONE
    at = count if is_new else at
    sums.place[np.uint32(joint)], sums.joint[np.uint32(at)] = at, joint
    accumulate(sums.values, at, block)
    return count + is_new


@step
def _take_sum(k: int, sums: _Sums, b: Size) -> Tile:
    block = load(sums.values, k, b, b)
    sums.place[np.uint32(index_at(sums.joint, k))] = NONE
    store(sums.values, k, zeros(b, b))
    return block


@kernel
def _multiply(
    blocks: Blocks, parents: Lists, children: Lists, sums: _Sums, whole: _Sums, to: _Entries
) -> int:
    b, count = blocks.b, wide(0)
    for row in range(len(whole.place)):
        reached = columns = wide(0)
        for at in range(index_at(children.start, row), index_at(children.start, row + 1)):
            i, weight = index_at(children.joint, at), children.weight[np.uint32(at)]
            half = load(blocks.diagonal, i, b, b) * (0.5 * weight)
            half = carry_force(half, children.span, at, children.arm)
            reached = _add_to_sums(half, i, reached, sums)
            for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
                block = load(blocks.couplings, e, b, b) * weight
                block = carry_force(block, children.span, at, children.arm)
                reached = _add_to_sums(block, index_at(blocks.column, e), reached, sums)
        for k in range(reached):
            j, block = index_at(sums.joint, k), _take_sum(wide(k), sums, b)
            for at in range(index_at(parents.start, j), index_at(parents.start, j + 1)):
                term = block * parents.weight[np.uint32(at)]
                term = transpose(carry_force(transpose(term), parents.span, at, parents.arm))
                columns = _add_to_sums(term, index_at(parents.joint, at), columns, whole)
        if count + columns > len(to.row):
            return NONE
        for k in range(columns):
            to.row[count], to.column[count] = row, whole.joint[k]
            store(to.values, count, _take_sum(wide(k), whole, b))
            count += 1
    return count
