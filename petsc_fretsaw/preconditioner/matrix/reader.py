"""Read a rank's rows, and one layer of ghost rows, from AIJ, BAIJ or SBAIJ storage."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...runtime.arrays import NONE, Floats, Ints, blank, spread_over, unset, with_room
from ...runtime.kernels.jit import kernel, step, wide
from ...runtime.kernels.tiles import Size, index_at, load_strided, size_of, store, zeros
from ...runtime.memory import require_memory, shortened
from ...runtime.ranks.halo import Halo, Numbering
from ...runtime.ranks.native import borrowed_rows, split_parallel
from ...runtime.ranks.operators import diagonal_of
from ...runtime.ranks.team import Team
from .assembly import with_ghosts
from .blocks import Blocks, Part
from .joints import find_joints

_MOST_ENTRIES = 2**31 - 1
_SAMPLE = 200  # entries
_COPIES = 1.5  # of the values: half as blocks, and as much again twice for any method's first steps


class _Rows(NamedTuple):
    """Stored in blocks of `size` rows, each column by column."""

    start: Ints
    column: Ints
    value: Floats
    slot: Ints  # of each column that may lie in the lower triangle
    size: Size


Lists = tuple[Ints, Ints, Floats]
Borrowed = tuple[Lists, Lists, Ints, int]


def _borrow_rows(matrix: PETSc.Mat, cleanup: ExitStack) -> Borrowed:
    """The diagonal part, the off-diagonal one, its global columns, and the size of a block."""
    family = matrix.getType()[3:]
    size = 1 if family == "aij" else matrix.getBlockSize()
    if matrix.getType().startswith("mpi"):
        inner_handle, outer_handle, outer_columns = split_parallel(matrix, family, size)
        outer = cleanup.enter_context(borrowed_rows(outer_handle, family, size))
    else:
        inner_handle, outer_columns = matrix.handle, np.empty(0, PETSc.IntType)
        outer = np.zeros(matrix.getLocalSize()[0] + 1, PETSc.IntType), outer_columns, np.empty(0)
    inner = cleanup.enter_context(borrowed_rows(inner_handle, family, size))
    return inner, outer, outer_columns, size


def read_part(matrix: PETSc.Mat, team: Team, modes: Callable[[], Floats | None], room: int) -> Part:
    """`room` is for the couplings, or 0 if their number is not known."""
    with ExitStack() as cleanup:
        inner, outer, outer_columns, size = _borrow_rows(matrix, cleanup)
        team.refuse(
            f"rank {team.rank} holds more than 2^31 entries of the matrix: use more ranks"
            if len(inner[2]) + len(outer[2]) > _MOST_ENTRIES
            else None
        )
        needed = _COPIES * (inner[2].nbytes + outer[2].nbytes)
        require_memory(team, needed, "reading the matrix", "Use more machines")
        if matrix.getType().endswith("sbaij"):
            with team.together():
                inner = _transposed(*inner, size)
        b, slot = find_joints(*inner[:2], matrix, team, modes)
        own, joints = _own_blocks(matrix, team, (inner, outer, outer_columns, size), b, slot, room)
    slot = slot if len(slot) < b * joints.owned else blank(0)
    halo = Halo(team, joints.starts, joints.ghost_ids)
    return with_ghosts(own, halo, slot, matrix.getOwnershipRange()[0])


def _own_blocks(
    matrix: PETSc.Mat, team: Team, borrowed: Borrowed, b: int, slot: Ints, room: int
) -> tuple[Blocks, Numbering]:
    """The own joints' rows, and the local joints. Collective."""
    inner, outer, outer_columns, size = borrowed
    owned, first_row = int(slot[-1]) // b + 1 if len(slot) else 0, matrix.getOwnershipRange()[0]
    starts = team.starts(owned)
    rows = Halo(team, team.starts(len(slot)), outer_columns[outer_columns < first_row])
    far_slots = rows.of_ghosts(b * starts[team.rank] + slot.astype(np.int64))
    rows.destroy()
    ghost_ids, ghost = np.unique(far_slots // b, return_inverse=True)
    with team.together():
        own = _read_own_rows(
            _Rows(*inner, slot + np.int32(b * len(ghost_ids)), size_of(size)),
            _Rows(*outer, (b * ghost + far_slots % b).astype(np.int32), size_of(size)),
            len(ghost_ids) + owned,
            b,
            room,
        )
    return own, Numbering(team, starts, ghost_ids)


def read_diagonal(matrix: PETSc.Mat) -> Floats:
    """PETSc's own way searches each row of AIJ from its start, and takes longer than a product."""
    if not matrix.getType().endswith(("seqaij", "mpiaij")):
        return diagonal_of(matrix)
    with ExitStack() as cleanup:
        diagonal = np.zeros(matrix.getLocalSize()[0])
        _find_diagonal(*_borrow_rows(matrix, cleanup)[0], diagonal)
        return diagonal


def sample_of_entries(matrix: PETSc.Mat) -> Floats:
    with ExitStack() as cleanup:
        values = _borrow_rows(matrix, cleanup)[0][2]
        return values[spread_over(len(values), _SAMPLE)]


@kernel
def _find_diagonal(start: Ints, column: Ints, value: Floats, diagonal: Floats) -> None:
    """From the middle of each row towards it, and once round if the columns are in no order."""
    for row in range(len(diagonal)):
        first, end = index_at(start, row), index_at(start, row + 1)
        at = (first + end) >> 1
        stride = -1 if at < end and index_at(column, at) > row else 1
        for _ in range(end - first):
            if index_at(column, at) == row:
                diagonal[row] = value[np.uint64(at)]
                break
            at += stride
            at = first if at == end else end - 1 if at < first else at


def _transposed(start: Ints, column: Ints, value: Floats, size: int) -> tuple[Ints, Ints, Floats]:
    shape = ((len(start) - 1) * size,) * 2
    lower = sp.bsr_matrix((value.reshape(-1, size, size), column, start), shape).T
    return lower.indptr.astype(start.dtype), lower.indices.astype(start.dtype), lower.data.ravel()


def _read_own_rows(inner: _Rows, outer: _Rows, joints: int, b: int, known: int) -> Blocks:
    def attempt(room: int) -> Blocks | None:
        start, diagonal = np.zeros(joints + 1, np.int32), np.zeros((joints, b, b))
        blocks = Blocks(start, blank(room), np.empty((room, b, b)), diagonal, size_of(b))
        count = _gather_blocks(inner, outer, blocks, unset(joints))
        if count == NONE:
            return None
        column, couplings = (shortened(each, count) for each in (blocks.column, blocks.couplings))
        return blocks._replace(column=column, couplings=couplings)

    # Pages that are never written cost nothing, but those of a size that recurs are used again.
    return with_room((known or (len(inner.value) + len(outer.value)) // (b + 1)) + joints, attempt)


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


@step
def _has_whole_blocks(rows: _Rows, row: int, b: Size) -> bool:
    """Whether these b rows of AIJ have the same columns, which come joint by joint."""
    first, width, differs = index_at(rows.start, row), len(b), wide(0)
    length = index_at(rows.start, row + 1) - first
    for k in range(width):
        differs |= index_at(rows.start, row + k + 1) - index_at(rows.start, row + k) - length
    if differs or length % width:
        return False
    for at in range(np.uint64(first), np.uint64(first + (width - 1) * length)):
        differs |= rows.column[at] ^ rows.column[at + np.uint64(length)]
    for at in range(first, first + length, width):
        lowest = np.uint32(index_at(rows.column, at)) // np.uint32(width) * width
        for k in range(width):
            differs |= rows.column[np.uint64(at + k)] ^ (lowest + k)
    return differs == 0


@step
def _gather_joint(rows: _Rows, row: int, ghosts: int, blocks: Blocks, count: int) -> int:
    """Block by block, which takes a third of the time of `_gather_row`."""
    b, width, first = blocks.b, len(blocks.b), index_at(rows.start, row)
    length, joint = index_at(rows.start, row + 1) - first, ghosts + row // width
    for at in range(first, first + length, width):
        other = ghosts + np.uint32(index_at(rows.column, at)) // np.uint32(width)
        if other < joint:
            store(blocks.couplings, count, load_strided(rows.value, at, length, b, b))
            blocks.column[np.uint32(count)], count = other, count + 1
        elif other == joint:
            for r in range(width):
                for c in range(width):
                    place = at + max(r, c) * length + min(r, c)
                    blocks.diagonal[np.uint32(joint), r, c] = rows.value[np.uint64(place)]
    return count


@kernel
def _gather_blocks(inner: _Rows, outer: _Rows, blocks: Blocks, place: Ints) -> int:
    count, b, rows = wide(0), len(blocks.b), len(inner.slot)
    expected = b * (inner.slot[0] // b) if rows else 0
    ghosts, is_whole = wide(expected // b), False
    may_be_whole = len(inner.size) == 1 and b * (len(place) - ghosts) == rows
    for row in range(rows + 1):
        own = wide(inner.slot[row]) if row < rows else b * len(place)
        for missing in range(expected, own if rows else 0):
            blocks.diagonal[missing // b, missing % b, missing % b] = 1
        if row == rows:
            break
        if count + len(place) > len(blocks.column):
            return NONE
        if may_be_whole and row % b == 0:
            is_inside = outer.start[row] == outer.start[row + b]
            is_whole = is_inside and _has_whole_blocks(inner, wide(row), blocks.b)
            count = _gather_joint(inner, wide(row), ghosts, blocks, count) if is_whole else count
        if not is_whole:
            count = _gather_row(outer, row, own, blocks, place, count)
            count = _gather_row(inner, row, own, blocks, place, count)
        blocks.start[own // b + 1], expected = count, own + 1
    return count
