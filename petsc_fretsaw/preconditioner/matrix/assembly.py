"""A rank's part of a matrix, from its own rows or from blocks that any rank may add."""

import numpy as np

from ...runtime.arrays import Floats, Ints, blank, offsets, ranges, tally, unset
from ...runtime.graph import group_by
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.tiles import accumulate, index_at, load, size_of, store, transpose
from ...runtime.memory import shortened
from ...runtime.ranks.halo import Halo
from ...runtime.ranks.team import Team
from .blocks import Blocks, Part


def assemble_part(team: Team, starts: Ints, rows: Ints, columns: Ints, values: Floats) -> Part:
    """G + G^T, where G sums all ranks' blocks at these global joints. Collective."""
    first, owned, b = starts[team.rank], starts[team.rank + 1] - starts[team.rank], values.shape[1]
    if team.size > 1:
        owner = np.searchsorted(starts, np.maximum(rows, columns), side="right") - 1
        rows, columns, values = team.send(owner, rows, columns, values)
    lower = np.minimum(rows, columns)
    ghost_ids = np.unique(lower[lower < first]).astype(np.int64)
    joints, count = Halo(team, starts, ghost_ids), len(ghost_ids) + owned
    rows, columns = joints.local(rows), joints.local(columns)
    room = blank(len(rows)), np.empty(values.shape), np.zeros((count, b, b))
    blocks = Blocks(np.zeros(count + 1, np.int32), *room, size_of(b))
    by_row = group_by(np.maximum(rows, columns), count)
    _sum_blocks(*by_row, rows, columns, values, unset(count), blocks)
    column, couplings = (shortened(each, blocks.start[-1]) for each in room[:2])
    return with_ghosts(
        blocks._replace(column=column, couplings=couplings), joints, blank(0), b * first
    )


@kernel
def _sum_blocks(
    start: Ints, entries: Ints, rows: Ints, columns: Ints, values: Floats, place: Ints, to: Blocks
) -> None:
    b, count = to.b, 0
    for i in range(len(place)):
        for at in range(index_at(start, i), index_at(start, i + 1)):
            k = index_at(entries, at)
            j, block = min(rows[k], columns[k]), load(values, k, b, b)
            if j == i:
                accumulate(to.diagonal, i, block + transpose(block))
                continue
            if rows[k] == j:
                block = transpose(block)
            if place[j] >= to.start[i]:
                accumulate(to.couplings, place[j], block)
            else:
                store(to.couplings, count, block)
                place[j], to.column[count] = count, j
                count += 1
        to.start[i + 1] = count


def with_ghosts(own: Blocks, joints: Halo, slot: Ints, first_row: int) -> Part:
    """Complete the own rows. Collective."""
    joints.fetch(own.diagonal)
    blocks, couplings = _add_ghost_rows(own, joints)
    return Part(blocks, joints, couplings, slot, int(first_row))


def _add_ghost_rows(own: Blocks, joints: Halo) -> tuple[Blocks, Halo]:
    """Fetch the couplings among the ghosts, which lie along a rank boundary."""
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
    with team.together():
        if couplings.ghosts:
            values = np.concatenate([np.empty((couplings.ghosts, *values.shape[1:])), values])
        blocks = Blocks(offsets(counts), np.r_[column, own.column], values, own.diagonal, own.b)
    couplings.fetch(values)
    return blocks, couplings
