"""Carry loads from joints to the nodes of B, and displacements back."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiled.jit import kernel
from ..compiled.simd import (
    add,
    index_at,
    load,
    load_pair,
    multiply,
    row_sums,
    store_pair,
    transposed_times,
)
from ..factor.structure import Structure
from ..parallel.halo import Halo
from .layout import Layout


class Transfer(NamedTuple):
    """Vectors over joints have one spare row at the end, which holds no load."""

    joint: Ints  # per position: the joint whose whole load it takes, or the spare row
    copies: Ints  # the positions that take a part of a load
    copy_joint: Ints
    weights: Floats  # (copies, 2, 2)


def transfer_of(
    layout: Layout, structure: Structure, diagonal: Floats, halo: Halo, *, weighted: bool
) -> Transfer:
    """If `weighted`, copies share a load by their stiffness; else the original takes it all."""
    spare = len(layout.cut)
    target = layout.joint.copy()
    target[spare:] = spare
    target[layout.portion == 0] = spare
    cut = layout.cut if weighted else np.zeros(spare, bool)
    nodes = np.flatnonzero(cut[layout.joint] & (layout.portion > 0))
    target[nodes] = spare

    joint = layout.joint[nodes]
    stiffness = diagonal[nodes]
    # Keeps the sum invertible at a joint that is part of a mechanism.
    stiffness[:, [0, 1], [0, 1]] *= 1 + 1e-12
    stiffness[:, [0, 1], [0, 1]] += 1e-100
    total = np.zeros((spare, 2, 2))
    _add_blocks(stiffness, joint, total)
    weights = stiffness @ invert(halo.combine(total)[joint])
    return Transfer(target[structure.order], structure.position[nodes], joint, weights)


def invert(blocks: Floats) -> Floats:
    """The inverses of symmetric 2x2 blocks."""
    a, b, c = blocks[:, 0, 0], blocks[:, 0, 1], blocks[:, 1, 1]
    return (np.stack([c, -b, -b, a], axis=1) / (a * c - b * b)[:, None]).reshape(-1, 2, 2)


@kernel
def _add_blocks(blocks: Floats, joint: Ints, total: Floats) -> None:
    for k in range(len(joint)):
        for row in range(2):
            for column in range(2):
                total[joint[k], row, column] += blocks[k, row, column]


@kernel
def share_load(transfer: Transfer, force: Floats, extended: Floats) -> None:
    for position in range(len(transfer.joint)):
        store_pair(extended, 2 * position, load_pair(force, 2 * index_at(transfer.joint, position)))
    for k in range(len(transfer.copies)):
        terms = multiply(
            load(transfer.weights, 4 * k), load_pair(force, 2 * transfer.copy_joint[k])
        )
        store_pair(extended, 2 * transfer.copies[k], row_sums(terms))


@kernel
def add_average(transfer: Transfer, extended: Floats, x: Floats) -> None:
    """Add the transpose of `share_load` to `x`. Its spare row is left with rubbish."""
    for position in range(len(transfer.joint)):
        at = 2 * index_at(transfer.joint, position)
        store_pair(x, at, add(load_pair(x, at), load_pair(extended, 2 * position)))
    for k in range(len(transfer.copies)):
        moved = load_pair(extended, 2 * transfer.copies[k])
        at = 2 * transfer.copy_joint[k]
        part = transposed_times(load(transfer.weights, 4 * k), moved)
        store_pair(x, at, add(load_pair(x, at), part))
