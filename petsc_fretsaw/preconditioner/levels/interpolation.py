"""A transfer in which a joint moves with two parents, and the Galerkin matrix that it gives."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import NONE, Flags, Floats, Ints, blank, unset, with_room
from ...runtime.graph import group_by
from ...runtime.kernels.jit import kernel, step, wide
from ...runtime.kernels.tiles import Size, Tile, accumulate, index_at, load, size_of, store
from ...runtime.ranks.halo import Halo, Numbering
from ..matrix.assembly import assemble_part
from ..matrix.blocks import Blocks, Part


class Parents(NamedTuple):
    """Per own joint: u = w_0 u_0 + w_1 u_1. A joint that is kept is its own first parent."""

    ids: Ints  # (joints, 2): global joints, which must be kept; NONE for none
    weights: Floats


def keeping(kept: Flags, halo: Halo) -> Parents:
    """The own joints that are not kept do not move."""
    ids, weights = np.full((halo.owned, 2), NONE, np.int64), np.zeros((halo.owned, 2))
    ids[kept, 0], weights[kept, 0] = halo.first + np.flatnonzero(kept), 1
    return Parents(ids, weights)


class Interpolation:
    """The joints below keep their order and their ranks. All is collective."""

    def __init__(self, above: Part, parents: Parents, cleanup: ExitStack) -> None:
        halo, team = above.joints, above.joints.team
        self._ghosts, self._weights = halo.ghosts, parents.weights
        self.kept = np.flatnonzero(parents.ids[:, 0] == halo.first + np.arange(halo.owned))
        starts, number = team.starts(len(self.kept)), np.full(halo.owned, NONE, np.int64)
        number[self.kept] = starts[team.rank] + np.arange(len(self.kept))
        ids, is_given = np.full(parents.ids.shape, NONE, np.int64), parents.ids != NONE
        ids[is_given] = halo.look_up(number, parents.ids[is_given])

        self._sources = Halo.around(team, starts, ids[is_given])
        cleanup.callback(self._sources.destroy)
        self._parents = np.full(ids.shape, NONE, np.int32)
        self._parents[is_given] = self._sources.local(ids[is_given])

        # The first product shows the pattern below, so it is kept for the first call.
        self._family = _family_of(halo, starts, ids, parents.weights)
        self._first: Part | None = _galerkin(above, self._family)
        self.part, self.joints_below = self._first.without_values(), self._first.blocks.joints
        cleanup.callback(self.part.destroy)

    def galerkin(self, above: Part) -> Part:
        """P^T A P. The first call must give the matrix that the transfer was made for."""
        first, self._first = self._first, None
        return first or self.part.with_values_of(_galerkin(above, self._family))

    def of_kept(self, values: Floats) -> Floats:
        """From the local joints above to those below."""
        below = np.empty((self.joints_below, *values.shape[1:]))
        below[self.part.joints.ghosts :] = values[self._ghosts + self.kept]
        return self.part.joints.fetch(below)

    def restrict(self, force: Floats, below: Floats) -> None:
        sources = self._sources
        total = np.zeros((sources.ghosts + sources.owned, *force.shape[1:]))
        sizes = map(size_of, force.shape[1:])
        _restrict(self._parents, self._weights, force[self._ghosts :], total, *sizes)
        below[self.part.joints.ghosts :] = sources.collect(total)[sources.ghosts :]

    def prolong(self, below: Floats, x: Floats) -> None:
        own, sizes = below[self.part.joints.ghosts :], map(size_of, x.shape[1:])
        moved = np.concatenate([self._sources.of_ghosts(own), own])
        _prolong(self._parents, self._weights, moved, x[self._ghosts :], *sizes)


class _Family(NamedTuple):
    known: Numbering  # of the joints below that the local ones follow
    parents: Ints  # per local joint
    weights: Floats
    start: Ints  # per known joint: of its children
    children: Ints  # each a place in the own joints' parents


def _family_of(halo: Halo, starts: Ints, own_ids: Ints, own_weights: Floats) -> _Family:
    ids = np.column_stack([np.r_[halo.of_ghosts(each.copy()), each] for each in own_ids.T])
    weights = np.concatenate([halo.of_ghosts(own_weights), own_weights])
    known = Numbering.around(halo.team, starts, ids[ids != NONE])
    count, parents = known.ghosts + known.owned, np.full(ids.shape, NONE, np.int32)
    parents[ids != NONE] = known.local(ids[ids != NONE])
    own = parents[halo.ghosts :].ravel()
    children = group_by(np.where(own == NONE, np.int32(count), own), count + 1)
    return _Family(known, parents, weights, *children)


def _galerkin(above: Part, family: _Family) -> Part:
    """With A = L + D + L^T, each rank adds P^T (L + D / 2) P of its own rows."""
    halo, b, known = above.joints, above.b, family.known
    count, starts = known.ghosts + known.owned, known.starts

    def attempt(room: int) -> tuple[Ints, Ints, Floats] | None:
        entries = _Entries(blank(room), blank(room), np.empty((room, b, b)), unset(count))
        found = _multiply(above.blocks, halo.ghosts, *family[1:], entries)
        return (
            None
            if found == NONE
            else (entries.row[:found], entries.column[:found], entries.values[:found])
        )

    # Pages that are never written cost nothing.
    rows, columns, values = with_room(len(above.blocks.column) + 2 * count, attempt)
    return assemble_part(halo.team, starts, known.ids()[rows], known.ids()[columns], values)


class _Entries(NamedTuple):
    row: Ints
    column: Ints
    values: Floats
    place: Ints  # per column: its last entry


@step
def _add_to_parents(
    block: Tile,
    joint: int,
    parents: Ints,
    weights: Floats,
    row: int,
    begin: int,
    count: int,
    to: _Entries,
) -> int:
    for side in range(2):
        column = index_at(parents, 2 * joint + side)
        if column != NONE:
            term, at = block * weights[np.uint32(joint), side], index_at(to.place, column)
            if at >= begin:
                accumulate(to.values, at, term)
            else:
                store(to.values, count, term)
                to.row[count], to.column[count], to.place[column] = row, column, count
                count += 1
    return count


@kernel
def _multiply(
    blocks: Blocks,
    ghosts: int,
    parents: Ints,
    weights: Floats,
    start: Ints,
    children: Ints,
    to: _Entries,
) -> int:
    b, count = blocks.b, wide(0)
    for row in range(len(to.place)):
        if count + len(to.place) > len(to.row):
            return NONE
        begin = count
        for at in range(index_at(start, row), index_at(start, row + 1)):
            child = index_at(children, at)
            i = ghosts + (child >> 1)
            weight, half = weights[i, child & 1], load(blocks.diagonal, i, b, b) * 0.5
            count = _add_to_parents(half * weight, i, parents, weights, wide(row), begin, count, to)
            for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
                block, j = load(blocks.couplings, e, b, b) * weight, index_at(blocks.column, e)
                count = _add_to_parents(block, j, parents, weights, wide(row), begin, count, to)
    return count


@kernel
def _restrict(parents: Ints, weights: Floats, force: Floats, to: Floats, b: Size, k: Size) -> None:
    for joint in range(len(parents)):
        for side in range(2):
            if parents[joint, side] != NONE:
                pull = load(force, joint, b, k) * weights[joint, side]
                accumulate(to, parents[joint, side], pull)


@kernel
def _prolong(parents: Ints, weights: Floats, moved: Floats, x: Floats, b: Size, k: Size) -> None:
    for joint in range(len(parents)):
        for side in range(2):
            if parents[joint, side] != NONE:
                accumulate(x, joint, load(moved, parents[joint, side], b, k) * weights[joint, side])
