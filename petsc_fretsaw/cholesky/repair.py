"""Factor again only the fronts that new values reach, and those above them.

Such a front needs the updates of its children that have not changed. Some of those are saved, and
the others are computed again from below. The result is that of a whole factorisation, bit for bit.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Flags, Floats, Ints
from ..runtime.kernels.jit import kernel, step, wide
from ..runtime.kernels.tiles import index_at
from ..runtime.prices import PRICES
from .columns import Columns, Numbers
from .fronts import count_below
from .structure import Structure

SKIP, FETCH, ELIMINATE = 0, 1, 2  # what is to be done with a bundle
_SAVED = 0.5  # of the factor's entries, at most


class Saved(NamedTuple):
    """By the last front of each bundle."""

    place: Ints  # of its update among the tiles, or NONE
    tiles: Floats


class Checkpoints(NamedTuple):
    saved: Saved
    work: Floats  # per front
    marks: Ints  # per position: a hash of the values that it was factored from
    latest: tuple[Ints, Numbers] | None = None  # the marks and values that it was modified to


def nothing_saved(b: int) -> Saved:
    return Saved(np.empty(0, np.int64), np.empty((0, b, b)))


def new_checkpoints(structure: Structure, leftmost: Ints, b: int, marks: Ints) -> Checkpoints:
    """An update is saved once the work under it, down to other saved ones, is worth its room."""
    size = np.diff(structure.first).astype(float)
    below = np.diff(structure.row_start) - size
    work = (
        size
        * b**2
        * (b * (below * (below + size) + size**2 / 3) + PRICES.repairing * (below + size / 2))
    )
    place = np.full(len(size), NONE, np.int64)
    worth = work.sum() / max(_SAVED * structure.blocks, 1)
    tiles = _place_saved(structure, leftmost, work.copy(), worth, place)
    return Checkpoints(Saved(place, np.empty((tiles, b, b))), work, marks)


def plan_repair(structure: Structure, old: Checkpoints, leftmost: Ints, marks: Ints) -> Ints:
    """Per front, what is to be done with its bundle."""
    is_changed = (marks != old.marks) | (marks != (old.latest[0] if old.latest else old.marks))
    changed = np.flatnonzero(is_changed[: structure.eliminated])
    is_reached = np.zeros(len(leftmost) + 1, bool)
    is_reached[np.searchsorted(structure.first, changed, "right") - 1] = True
    tasks = np.zeros(len(leftmost), np.int8)
    _assign_tasks(structure, leftmost, old.saved.place, is_reached, tasks)
    return tasks


def mark_positions(columns: Columns, numbers: Numbers, start: Ints, column: Ints) -> Ints:
    """`start` and `column` give the two joints of each coupling."""

    def words(values: Floats) -> Ints:
        return values.reshape(len(values), np.prod(values.shape[1:])).view(np.int64)

    joints, marks = np.zeros(len(numbers.scale), np.int64), np.empty(len(columns.joint), np.int64)
    _mark_joints(
        start,
        column,
        words(numbers.couplings),
        words(numbers.diagonal),
        words(numbers.scale),
        joints,
    )
    _mark_copies(columns, joints, words(numbers.copies), marks)
    return marks


@step
def _hash(words: Ints, row: int) -> int:
    total = wide(row)
    for k in range(words.shape[1]):
        word = words[np.uint32(row), np.uint32(k)]
        total += (word ^ (word >> 32)) * (0x5851F42D4C957F2D + 0x1405_7B7E_F767_814E * k)
    return (total ^ (total >> 29)) * 0x2545F4914F6CDD1D


@kernel
def _mark_joints(
    start: Ints, column: Ints, couplings: Ints, diagonal: Ints, scale: Ints, marks: Ints
) -> None:
    for i in range(len(marks)):
        own = _hash(diagonal, wide(i)) + 3 * _hash(scale, wide(i))
        for e in range(index_at(start, i), index_at(start, i + 1)):
            mark = _hash(couplings, wide(e))
            marks[np.uint32(index_at(column, e))] += mark
            own += mark
        marks[i] += own


@kernel
def _mark_copies(columns: Columns, joints: Ints, copies: Ints, marks: Ints) -> None:
    for position in range(len(marks)):
        copy = index_at(columns.copy, position)
        marks[position] = joints[index_at(columns.joint, position)]
        if copy != NONE:
            marks[position] += _hash(copies, copy)


@step
def update_size(structure: Structure, f: int) -> int:
    below = count_below(structure, f)
    return below * (below + 1) // 2


@kernel
def _place_saved(
    structure: Structure, leftmost: Ints, work: Floats, worth: float, place: Ints
) -> int:
    tiles = wide(0)
    for f in range(len(place)):
        if leftmost[f] != NONE and work[f] >= worth * update_size(structure, f):
            place[f], tiles = tiles, tiles + update_size(structure, f)
        elif NONE < structure.parent[f] < len(place):
            work[structure.parent[f]] += work[f]
    return tiles


@kernel
def _assign_tasks(
    structure: Structure, leftmost: Ints, place: Ints, is_reached: Flags, tasks: Ints
) -> None:
    fronts, parent = len(tasks), structure.parent
    for f in range(fronts):
        is_reached[parent[f]] |= is_reached[f]
    for f in range(fronts - 1, -1, -1):
        is_wanted = parent[f] == fronts or (parent[f] != NONE and tasks[parent[f]] == ELIMINATE)
        if leftmost[f] == NONE:
            tasks[f] = ELIMINATE if is_wanted else SKIP
        elif is_reached[f] or is_wanted:
            tasks[f] = ELIMINATE if is_reached[f] or place[f] == NONE else FETCH
