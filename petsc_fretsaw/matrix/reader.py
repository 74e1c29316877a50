"""Read a rank's rows, and one layer of ghost rows, from an AIJ matrix."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..arrays import NONE, Floats, Ints, blank, offsets, ranges, tally, unset, with_room
from ..compiled.jit import kernel, step, wide
from ..compiled.simd import index_at, splat, store
from ..parallel.halo import Halo
from ..parallel.native import borrowed_csr, split_mpiaij
from ..parallel.team import Team
from .blocks import Blocks, Part
from .pairing import pair_rows

_MOST_ENTRIES = 2**31 - 1


class _Rows(NamedTuple):
    start: Ints
    column: Ints
    value: Floats
    slot: Ints  # of each column that may lie in the lower triangle


def read_part(matrix: PETSc.Mat, team: Team) -> Part:
    first_row, end_row = matrix.getOwnershipRange()
    with ExitStack() as cleanup:
        if matrix.getType() == "mpiaij":
            inner_handle, outer_handle, outer_columns = split_mpiaij(matrix)
            outer = cleanup.enter_context(borrowed_csr(outer_handle))
        else:
            inner_handle, outer_columns = matrix.handle, np.empty(0, PETSc.IntType)
            outer = np.zeros(end_row - first_row + 1, PETSc.IntType), outer_columns, np.empty(0)
        inner = cleanup.enter_context(borrowed_csr(inner_handle))
        team.refuse(
            f"rank {team.rank} holds more than 2^31 entries of the matrix: use more ranks"
            if len(inner[1]) + len(outer[1]) > _MOST_ENTRIES
            else None
        )

        slot = pair_rows(inner[0], inner[1], first_row, matrix.getBlockSize())
        owned = int(slot[-1]) // 2 + 1 if len(slot) else 0
        starts = team.starts(owned)
        rows = Halo(team, team.starts(len(slot)), outer_columns[outer_columns < first_row])
        cleanup.callback(rows.destroy)
        far_slots = rows.of_ghosts(2 * starts[team.rank] + slot.astype(np.int64))
        ghost_ids, ghost = np.unique(far_slots // 2, return_inverse=True)
        with team.together():
            own = _read_own_rows(
                _Rows(*inner, slot + np.int32(2 * len(ghost_ids))),
                _Rows(*outer, (2 * ghost + far_slots % 2).astype(np.int32)),
                len(ghost_ids) + owned,
            )
    joints = Halo(team, starts, ghost_ids)
    joints.fetch(own.diagonal)
    blocks, couplings = _add_ghost_rows(own, joints)
    return Part(blocks, joints, couplings, slot, first_row)


def _read_own_rows(inner: _Rows, outer: _Rows, joints: int) -> Blocks:
    def attempt(room: int) -> Blocks | None:
        start, diagonal = np.zeros(joints + 1, np.int32), np.zeros((joints, 2, 2))
        blocks = Blocks(start, blank(room), np.empty((room, 2, 2)), diagonal)
        count = _gather_blocks(inner, outer, blocks, unset(joints))
        if count == NONE:
            return None
        return Blocks(start, blocks.column[:count], blocks.couplings[:count], diagonal)

    return with_room((len(inner.column) + len(outer.column)) // 3 + joints, attempt)


@step
def _gather_row(rows: _Rows, row: int, own: int, blocks: Blocks, place: Ints, count: int) -> int:
    joint = own >> 1
    begin = blocks.start[joint]
    for at in range(rows.start[row], rows.start[row + 1]):
        column = rows.column[at]
        if column >= len(rows.slot):
            break
        slot = index_at(rows.slot, column)
        other = slot >> 1
        if other >= joint:
            if other > joint:
                break
            blocks.diagonal[joint, own & 1, slot & 1] = rows.value[at]
            continue
        if index_at(place, other) < begin:
            place[other], blocks.column[count] = count, other
            store(blocks.couplings, 4 * count, splat(0.0))
            count += 1
        blocks.couplings[np.uint32(index_at(place, other)), own & 1, slot & 1] = rows.value[at]
    return count


@kernel
def _gather_blocks(inner: _Rows, outer: _Rows, blocks: Blocks, place: Ints) -> int:
    count = wide(0)
    for row in range(len(inner.slot)):
        if count + len(place) > len(blocks.column):
            return NONE
        own = inner.slot[row]
        joint = own >> 1
        count = _gather_row(outer, row, own, blocks, place, count)
        count = _gather_row(inner, row, own, blocks, place, count)
        blocks.start[joint + 1] = count
        if own & 1:
            blocks.diagonal[joint, 0, 1] = blocks.diagonal[joint, 1, 0]
        else:
            blocks.diagonal[joint, 1, 1] = (
                row + 1 == len(inner.slot) or inner.slot[row + 1] & 1 == 0
            )
    return count


def _add_ghost_rows(own: Blocks, joints: Halo) -> tuple[Blocks, Halo]:
    """Fetch the couplings among the ghosts, which close the faces on a rank boundary."""
    team, ghosts = joints.team, joints.ghosts
    starts = team.starts(len(own.column))
    if team.size == 1:
        return own, Halo(team, starts, np.empty(0, np.int64))
    first = joints.of_ghosts(starts[team.rank] + own.start[ghosts:-1].astype(np.int64))
    length = joints.of_ghosts(np.diff(own.start[ghosts:]))
    offered = Halo(team, starts, ranges(first, length))
    column_ids = offered.of_ghosts(joints.ids()[own.column])
    offered.destroy()

    kept = np.isin(column_ids, joints.ghost_ids)
    couplings = Halo(team, starts, offered.ghost_ids[kept])
    counts = np.diff(own.start)
    counts[:ghosts] = tally(np.repeat(np.arange(ghosts), length)[kept], ghosts)
    column = np.searchsorted(joints.ghost_ids, column_ids[kept]).astype(np.int32)
    values = own.couplings
    if couplings.ghosts:
        values = np.concatenate([np.empty((couplings.ghosts, 2, 2)), values])
    blocks = Blocks(offsets(counts), np.r_[column, own.column], values, own.diagonal)
    couplings.fetch(values)
    return blocks, couplings
