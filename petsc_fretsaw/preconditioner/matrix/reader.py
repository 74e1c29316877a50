"""Read a rank's rows, and one layer of ghost rows, from AIJ, BAIJ or SBAIJ storage."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...runtime.arrays import NONE, Floats, Ints, blank, unset, with_room
from ...runtime.kernels.jit import kernel, step, wide
from ...runtime.kernels.tiles import Size, index_at, size_of, store, zeros
from ...runtime.memory import shortened
from ...runtime.ranks.halo import Halo
from ...runtime.ranks.native import borrowed_rows, split_parallel
from ...runtime.ranks.team import Team
from .assembly import with_ghosts
from .blocks import Blocks, Part
from .joints import find_joints

_MOST_ENTRIES = 2**31 - 1


class _Rows(NamedTuple):
    """Stored in blocks of `size` rows, each column by column."""

    start: Ints
    column: Ints
    value: Floats
    slot: Ints  # of each column that may lie in the lower triangle
    size: Size


def read_part(matrix: PETSc.Mat, team: Team, modes: Callable[[], Floats | None]) -> Part:
    first_row, end_row = matrix.getOwnershipRange()
    family = matrix.getType()[3:]
    size = 1 if family == "aij" else matrix.getBlockSize()
    with ExitStack() as cleanup:
        if matrix.getType().startswith("mpi"):
            inner_handle, outer_handle, outer_columns = split_parallel(matrix, family, size)
            outer = cleanup.enter_context(borrowed_rows(outer_handle, family, size))
        else:
            inner_handle, outer_columns = matrix.handle, np.empty(0, PETSc.IntType)
            outer = np.zeros(end_row - first_row + 1, PETSc.IntType), outer_columns, np.empty(0)
        inner = cleanup.enter_context(borrowed_rows(inner_handle, family, size))
        team.refuse(
            f"rank {team.rank} holds more than 2^31 entries of the matrix: use more ranks"
            if len(inner[2]) + len(outer[2]) > _MOST_ENTRIES
            else None
        )
        if family == "sbaij":
            inner = _transposed(*inner, size)

        b, slot = find_joints(*inner[:2], matrix, team, modes)
        owned = int(slot[-1]) // b + 1 if len(slot) else 0
        starts = team.starts(owned)
        rows = Halo(team, team.starts(len(slot)), outer_columns[outer_columns < first_row])
        cleanup.callback(rows.destroy)
        far_slots = rows.of_ghosts(b * starts[team.rank] + slot.astype(np.int64))
        ghost_ids, ghost = np.unique(far_slots // b, return_inverse=True)
        with team.together():
            own = _read_own_rows(
                _Rows(*inner, slot + np.int32(b * len(ghost_ids)), size_of(size)),
                _Rows(*outer, (b * ghost + far_slots % b).astype(np.int32), size_of(size)),
                len(ghost_ids) + owned,
                b,
            )
    slot = slot if len(slot) < b * owned else blank(0)
    return with_ghosts(own, Halo(team, starts, ghost_ids), slot, first_row)


def _transposed(start: Ints, column: Ints, value: Floats, size: int) -> tuple[Ints, Ints, Floats]:
    shape = ((len(start) - 1) * size,) * 2
    lower = sp.bsr_matrix((value.reshape(-1, size, size), column, start), shape).T
    return lower.indptr.astype(start.dtype), lower.indices.astype(start.dtype), lower.data.ravel()


def _read_own_rows(inner: _Rows, outer: _Rows, joints: int, b: int) -> Blocks:
    def attempt(room: int) -> Blocks | None:
        start, diagonal = np.zeros(joints + 1, np.int32), np.zeros((joints, b, b))
        blocks = Blocks(start, blank(room), np.empty((room, b, b)), diagonal, size_of(b))
        count = _gather_blocks(inner, outer, blocks, unset(joints))
        if count == NONE:
            return None
        column, couplings = (shortened(each, count) for each in (blocks.column, blocks.couplings))
        return blocks._replace(column=column, couplings=couplings)

    # Pages that are never written cost nothing.
    return with_room((len(inner.value) + len(outer.value)) // (b + 1) + joints, attempt)


@step
def _gather_row(rows: _Rows, row: int, own: int, blocks: Blocks, place: Ints, count: int) -> int:
    """The columns may come in any order."""
    b, size = np.uint32(len(blocks.b)), len(rows.size)
    joint, axis = np.uint32(own) // b, np.uint32(own) % b
    begin = blocks.start[joint]
    for at in range(index_at(rows.start, row // size), index_at(rows.start, row // size + 1)):
        for k in range(size):
            column = size * index_at(rows.column, at) + k
            if column >= len(rows.slot):
                continue
            slot = np.uint32(index_at(rows.slot, column))
            if slot > own:
                continue
            other, value = slot // b, rows.value[np.uint64((at * size + k) * size + row % size)]
            if other == joint:
                blocks.diagonal[joint, axis, slot % b] += value
                blocks.diagonal[joint, slot % b, axis] = blocks.diagonal[joint, axis, slot % b]
                continue
            if place[other] < begin:
                place[other], blocks.column[np.uint32(count)] = count, other
                store(blocks.couplings, count, zeros(blocks.b, blocks.b))
                count += 1
            blocks.couplings[np.uint32(place[other]), axis, slot % b] += value
    return count


@kernel
def _gather_blocks(inner: _Rows, outer: _Rows, blocks: Blocks, place: Ints) -> int:
    count, b, rows = wide(0), len(blocks.b), len(inner.slot)
    expected = b * (inner.slot[0] // b) if rows else 0
    for row in range(rows + 1):
        own = wide(inner.slot[row]) if row < rows else b * len(place)
        for missing in range(expected, own if rows else 0):
            blocks.diagonal[missing // b, missing % b, missing % b] = 1
        if row == rows:
            break
        if count + len(place) > len(blocks.column):
            return NONE
        count = _gather_row(outer, row, own, blocks, place, count)
        count = _gather_row(inner, row, own, blocks, place, count)
        blocks.start[own // b + 1], expected = count, own + 1
    return count
