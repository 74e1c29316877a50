"""Modify a factor in place for a few changed springs, along their paths to the root.

A spring between p and q adds V S V^T to the matrix, where V = e_p - e_q; one to the ground has
V = e_p. At each position on the path, with v its block of V and r the rows below it:

    D' = D + v S v^T        G = D'^-1 v S        S' = S - S v^T G
    V_r' = V_r - L_r v      L_r' = L_r + V_r' G^T

That is method C1 of Gill, Golub, Murray and Saunders (1974), in blocks. What is left of V S V^T at
a root goes to its update of the outer matrix.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import NONE, Floats, Ints, offsets, ranges
from ..runtime.kernels.jit import kernel, step, wide
from ..runtime.kernels.tiles import (
    ONE,
    WIDE,
    Size,
    Tile,
    accumulate,
    cholesky,
    identity,
    index_at,
    inner,
    invert_lower,
    load,
    load_strided,
    pivots_exceed,
    size_of,
    store,
    store_strided,
    transpose,
    zeros,
)
from ..runtime.prices import PRICES
from .columns import Columns, Numbers
from .fronts import count_below
from .structure import Structure

_MOST_CHANGED = 100  # positions: more are not looked at, since their paths cover the large fronts
_ROUNDING = 1e-14  # of a row's scale: what assembly leaves of a spring that is not there
_CANCELLED = 1e-4  # of a pivot: one that falls further loses digits, and may be a mechanism's


class Springs(NamedTuple):
    ends: Ints  # (springs, 2): positions, the earlier first; NONE for the ground
    stiffness: Floats  # what each has gained


def changed_springs(columns: Columns, old: Numbers, new: Numbers, changed: Ints) -> Springs | None:
    """At the `changed` positions, none a copy or outer. None if they are no springs."""
    if len(changed) > _MOST_CHANGED:
        return None
    counts = np.diff(columns.start)[changed]
    entries = ranges(columns.start[changed], counts)
    source = np.maximum(columns.source[entries], ~columns.source[entries])
    gained = old.couplings[source] - new.couplings[source]
    is_changed = gained.any(axis=(1, 2))
    ends = np.column_stack([np.repeat(changed, counts), columns.row[entries]])[is_changed]
    joints, gained = columns.joint[changed], gained[is_changed]
    grounded = new.diagonal[joints] - old.diagonal[joints]
    spring, end = np.nonzero(np.isin(ends, changed))
    np.subtract.at(grounded, np.searchsorted(changed, ends[spring, end]), gained[spring])

    least = _ROUNDING * np.maximum(old.scale[joints], new.scale[joints]).min(axis=1)
    skew = np.abs(gained - gained.swapaxes(1, 2)).max(axis=(1, 2), initial=0)
    if (skew > least[np.searchsorted(changed, ends[:, 0])]).any():
        return None
    is_there = np.abs(grounded).max(axis=(1, 2), initial=0) > least
    ends = np.r_[ends, np.column_stack([changed, np.full(len(changed), NONE)])[is_there]]
    return Springs(ends, np.concatenate([gained, grounded[is_there]]))


def work_of(structure: Structure, springs: Springs, b: int) -> float:
    """In operations of a large front."""
    return (
        PRICES.modifying
        * b**2
        * _path_blocks(structure, _first_blocks(structure), _fronts(structure, springs))
    )


def modify(
    structure: Structure,
    springs: Springs,
    values: Floats,
    roots: Floats,
    updates: Floats,
    positions: int,
) -> bool:
    """False if a pivot has cancelled. The fronts on the paths are then spoilt."""
    below = np.diff(structure.row_start).astype(np.int64) - np.diff(structure.first)
    first_update = offsets((structure.parent == len(below)) * below * (below + 1) // 2, np.int64)
    given = structure, _first_blocks(structure), _fronts(structure, springs), springs
    vectors = np.zeros((positions, *roots.shape[1:]))
    return bool(
        _modify(*given, values, roots, first_update, updates, vectors, size_of(roots.shape[1]))
    )


def _first_blocks(structure: Structure) -> Ints:
    own = np.diff(structure.first).astype(np.int64)
    return offsets(own * (np.diff(structure.row_start) - 1) - own * (own - 1) // 2, np.int64)


def _fronts(structure: Structure, springs: Springs) -> Ints:
    return np.searchsorted(structure.first, springs.ends[:, 0], "right") - 1


@kernel
def _path_blocks(structure: Structure, first_block: Ints, fronts: Ints) -> int:
    total = wide(0)
    for f in fronts:
        while NONE < f < len(structure.parent):
            total, f = total + first_block[f + 1] - first_block[f], wide(structure.parent[f])
    return total


@kernel
def _modify(
    structure: Structure,
    first_block: Ints,
    fronts: Ints,
    springs: Springs,
    values: Floats,
    roots: Floats,
    first_update: Ints,
    updates: Floats,
    vectors: Floats,
    b: Size,
) -> bool:
    width = len(b)
    for spring in range(len(fronts)):
        f, stiffness = fronts[spring], load(springs.stiffness, spring, b, b)
        store(vectors, springs.ends[spring, 0], identity(b))
        if springs.ends[spring, 1] != NONE:
            store(vectors, springs.ends[spring, 1], identity(b) * -1.0)
        while NONE < f < len(structure.parent):
            at, end = len(WIDE) + width * width * first_block[f], structure.row_start[f + 1]
            for own in range(
                structure.row_start[f],
                structure.row_start[f] + structure.first[f + 1] - structure.first[f],
            ):
                position, length = index_at(structure.rows, own), width * (end - own - 1)
                v = load(vectors, position, b, b)
                if inner(v, v) > 0:
                    store(vectors, position, zeros(b, b))
                    lower = invert_lower(load(roots, position, b, b))
                    pivot, added = lower @ transpose(lower), v @ stiffness @ transpose(v)
                    if not pivots_exceed(cholesky(pivot * (1 - _CANCELLED) + added), zeros(b, ONE)):
                        return False
                    root = invert_lower(cholesky(pivot + added))
                    store(roots, position, root)
                    gain = transpose(root) @ root @ v @ stiffness
                    stiffness = stiffness - stiffness @ transpose(v) @ gain
                    for below in range(own + 1, end):
                        row, place = index_at(structure.rows, below), at + width * (below - own - 1)
                        block = load_strided(values, place, length, b, b)  # L_r^T
                        left = load(vectors, row, b, b) - transpose(block) @ v
                        store(vectors, row, left)
                        store_strided(values, place, length, block + gain @ transpose(left))
                at += width * length
            if structure.parent[f] == len(structure.parent):
                rows, to = structure.rows[end - count_below(structure, f) : end], first_update[f]
                _pass_on(rows, vectors, stiffness, springs, wide(spring), updates[to:], b)
            f = wide(structure.parent[f])
    return True


@step
def _pass_on(
    rows: Ints, vectors: Floats, left: Tile, springs: Springs, spring: int, update: Floats, b: Size
) -> None:
    """The outer matrix reads an outer end's new diagonal itself, so that is taken off."""
    at = 0
    for k in range(len(rows)):
        pull = load(vectors, index_at(rows, k), b, b) @ left
        if rows[k] == springs.ends[spring, 1]:
            accumulate(update, at, load(springs.stiffness, spring, b, b) * -1.0)
        for m in range(k, len(rows)):
            accumulate(update, at, pull @ transpose(load(vectors, index_at(rows, m), b, b)))
            at += 1
        store(vectors, index_at(rows, k), zeros(b, b))
