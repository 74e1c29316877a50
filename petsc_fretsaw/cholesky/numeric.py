"""The multifrontal factorisation L D L^T, with unit blocks on L's diagonal.

Each small subtree of fronts is one bundle: it is eliminated in place, with no updates passed on.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Floats, Ints, aligned_zeros, blank
from ..runtime.kernels.jit import kernel, step, wide
from ..runtime.kernels.tiles import WIDE, Size, load, store
from .columns import Columns, Numbers
from .fronts import Work, add_child, count_below, eliminate_large, eliminate_small, push_update
from .modify import changed_springs, modify, work_of
from .panels import HEIGHT, SCRATCH, STRIP
from .repair import (
    ELIMINATE,
    FETCH,
    Checkpoints,
    Saved,
    new_checkpoints,
    nothing_saved,
    plan_repair,
    update_size,
)
from .structure import Structure

_BUNDLE_ROWS = {1: 256, 2: 192, 3: 96, 4: 64, 6: 32}  # joints that stay in cache, by block size
_DENSE_COLUMNS = 12  # from which panels are quicker on a front alone


class Factor(NamedTuple):
    values: Floats  # after `len(WIDE)` zeros, per position: b rows of L^T, right of its own block
    roots: Floats  # per position: W, where the inverse of D's block is W^T W
    updates: Floats  # what the fronts with only outer rows left add to the outer matrix
    failed_at: int  # the first position whose pivot is not safely positive, or NONE
    widest: int  # the rows of the widest front
    checkpoints: Checkpoints | None = None  # if it can be repaired
    share: float = 1.0  # of the work, that was done and not taken from an earlier factor
    is_modified: bool = False  # in place, along the paths of a few springs


def factorise(
    columns: Columns,
    numbers: Numbers,
    structure: Structure,
    precision: type,
    marks: Ints | None = None,
    earlier: Factor | None = None,
    may_modify: bool = False,
) -> Factor:
    """Compute in double precision, and store in `precision`.

    With the positions' `marks` the factor can be repaired. It then overwrites the `earlier` one,
    which must have the same structure, precision and shift. If it `may_modify` an uncut
    factor with no shift to speak of, it does that where it is cheaper.
    """
    # L has no unit, but the roots have; and a shift must not take them out of range.
    is_moderate = numbers.scale.min(initial=1) > 1e-50 and numbers.scale.max(initial=1) < 1e50
    b, fronts, of_roots = len(numbers.b), len(structure.parent), precision if is_moderate else float
    most = _BUNDLE_ROWS[b]
    leftmost, waiting = np.arange(fronts, dtype=np.int32), blank(fronts)
    widest, deepest = _plan_bundles(structure, most, leftmost, waiting)
    widest, tasks, share = max(widest, most), np.full(fronts, ELIMINATE, np.int8), 1.0
    checkpoints = earlier and earlier.checkpoints
    if marks is not None and earlier and checkpoints and earlier.roots.dtype == of_roots:
        tasks = plan_repair(structure, checkpoints, leftmost, marks)
        share = checkpoints.work[tasks == ELIMINATE].sum() / (checkpoints.work.sum() or 1)
        if may_modify and _modified(columns, numbers, structure, marks, earlier, share):
            checkpoints = checkpoints._replace(latest=(marks, numbers))
            return earlier._replace(checkpoints=checkpoints, share=0.0, is_modified=True)
        values, roots, checkpoints = (
            earlier.values,
            earlier.roots,
            checkpoints._replace(marks=marks),
        )
    else:
        checkpoints = None if marks is None else new_checkpoints(structure, leftmost, b, marks)
        values = np.empty(len(WIDE) + structure.blocks * b * b, precision)
        values[: len(WIDE)], roots = 0, np.empty((structure.eliminated, b, b), of_roots)
    work = Work(
        values,
        roots,
        np.empty((deepest, b, b)),
        aligned_zeros(widest * (widest + 1) // 2 * b * b),
        aligned_zeros(HEIGHT * (widest * b + STRIP)),
        aligned_zeros(SCRATCH),
        aligned_zeros(most * b * b),
        blank(len(columns.joint)),
        blank(widest),
    )
    saved = checkpoints.saved if checkpoints else nothing_saved(b)
    given = columns, numbers, structure, most, leftmost, tasks, saved
    failed_at, top = _factorise(*given, waiting, work)
    if checkpoints and marks is not None:
        checkpoints = checkpoints._replace(latest=(marks, numbers) if may_modify else None)
    return Factor(values, roots, work.stack[:top].copy(), failed_at, widest, checkpoints, share)


def _modified(
    columns: Columns,
    numbers: Numbers,
    structure: Structure,
    marks: Ints,
    earlier: Factor,
    share: float,
) -> bool:
    """If that costs less than the `share` of the factor that a repair would reach."""
    if earlier.checkpoints is None or earlier.checkpoints.latest is None:
        return False
    (seen, old), repair = earlier.checkpoints.latest, share * earlier.checkpoints.work.sum()
    changed = np.flatnonzero((seen != marks)[: structure.eliminated])
    springs = changed_springs(columns, old, numbers, changed)
    if springs is None or work_of(structure, springs, len(numbers.b)) > repair:
        return False
    return modify(structure, springs, earlier.values, earlier.roots, earlier.updates, len(marks))


@kernel
def _plan_bundles(
    structure: Structure, most: int, leftmost: Ints, waiting: Ints
) -> tuple[int, int]:
    """Set `leftmost` to where the bundle that ends at each front begins, or NONE if none does.

    Returns the rows of the widest front, and the most tiles on the stack.
    """
    first, parent = structure.first, structure.parent
    fronts = len(parent)
    for f in range(fronts):
        if NONE < parent[f] < fronts:
            leftmost[parent[f]] = min(leftmost[parent[f]], leftmost[f])
    f = fronts - 1
    while f >= 0:
        if first[f + 1] - first[leftmost[f]] + count_below(structure, f) > most:
            leftmost[f] = f
        begin = leftmost[f]
        for inside in range(begin, f):
            leftmost[inside] = NONE
        f = begin - 1
    widest = deepest = top = depth = wide(0)
    for f in range(fronts):
        if leftmost[f] != NONE:
            widest = max(widest, structure.row_start[f + 1] - structure.row_start[f])
            while depth and parent[waiting[depth - 1]] == f:
                depth -= 1
                top -= update_size(structure, wide(waiting[depth]))
            waiting[depth], depth, top = f, depth + 1, top + update_size(structure, f)
            deepest = max(deepest, top)
    return widest, deepest


@step
def _entries_of(structure: Structure, f: int, b: Size) -> int:
    own = wide(structure.first[f + 1] - structure.first[f])
    return len(b) ** 2 * (own * (own - 1) // 2 + own * count_below(structure, f))


@step
def _copy_tiles(source: Floats, first: int, target: Floats, to: int, count: int, b: Size) -> None:
    for k in range(count):
        store(target, to + k, load(source, first + k, b, b))


@kernel
def _factorise(
    columns: Columns,
    numbers: Numbers,
    structure: Structure,
    most: int,
    leftmost: Ints,
    tasks: Ints,
    saved: Saved,
    waiting: Ints,
    work: Work,
) -> tuple[int, int]:
    first, b = structure.first, numbers.b
    top, depth, at = wide(0), wide(0), len(WIDE)
    for last in range(len(leftmost)):
        if leftmost[last] == NONE:
            continue
        begin, end = wide(leftmost[last]), structure.row_start[last + 1]
        if tasks[last] != ELIMINATE:
            for f in range(begin, last + 1):
                at += _entries_of(structure, f, b)
            if tasks[last] == FETCH:
                _copy_tiles(
                    saved.tiles, saved.place[last], work.stack, top, update_size(structure, last), b
                )
                waiting[depth], depth, top = last, depth + 1, top + update_size(structure, last)
            continue
        below = structure.rows[end - count_below(structure, last) : end]
        pivots = wide(first[last + 1] - first[begin])
        size = pivots + len(below)
        for k in range(pivots):
            work.slot[first[begin] + k] = k
        for k in range(len(below)):
            work.slot[below[k]] = pivots + k
        is_dense = size > most or (begin == last and pivots * len(b) >= _DENSE_COLUMNS)
        while depth and structure.parent[waiting[depth - 1]] == last:
            depth -= 1
            child = wide(waiting[depth])
            top -= update_size(structure, child)
            end = structure.row_start[child + 1]
            rows = structure.rows[end - count_below(structure, child) : end]
            add_child(rows, top, size, work, b)
        for f in range(begin, last + 1):
            if is_dense:
                failed_at = eliminate_large(columns, numbers, structure, f, size, at, work)
            else:
                failed_at = eliminate_small(columns, numbers, structure, f, size, at, work)
            if failed_at != NONE:
                return failed_at, wide(0)
            at += _entries_of(structure, f, b)
        waiting[depth], depth = last, depth + 1
        pushed, top = top, push_update(pivots, size, top, work, b)
        if len(saved.place) and saved.place[last] != NONE:
            _copy_tiles(work.stack, pushed, saved.tiles, saved.place[last], top - pushed, b)
    return wide(NONE), top
