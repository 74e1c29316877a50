"""Carry loads from joints to the nodes of B, and displacements back."""

import numpy as np

from ....cholesky.columns import Columns, Numbers, scale_at
from ....runtime.arrays import Floats, Ints, indices
from ....runtime.kernels.jit import kernel, step
from ....runtime.kernels.tiles import (
    ONE,
    Size,
    accumulate,
    cholesky,
    diagonal_of,
    index_at,
    invert_lower,
    load,
    prefetch,
    size_of,
    store,
    transpose,
)
from ....runtime.ranks.halo import Halo
from .symbolic import Symbolic

_SLACK = 1e-12  # keeps the sum invertible at a joint that is part of a mechanism
_AHEAD = 48  # positions

_Weighted = tuple[Ints, Ints, Floats]  # each position's joint; the copies' positions and weights


def weights_by_stiffness(symbolic: Symbolic, numbers: Numbers, halo: Halo) -> Floats:
    """W_c = B_cc (sum of B_dd over the joint's copies d)^-1: stiffness scaling. Collective."""
    weights, total = np.empty_like(numbers.copies), np.zeros(numbers.diagonal.shape)
    _sum_copies(symbolic.columns, numbers, symbolic.copies, weights, total)
    _divide(symbolic.columns, symbolic.copies, halo.combine(total), weights, numbers.b)
    return weights


def weights_to_original(symbolic: Symbolic, numbers: Numbers, halo: Halo) -> Floats:
    """The original copy takes all, as in the paper."""
    takes = symbolic.original & (symbolic.columns.portion > 0)
    return takes[:, None, None] * np.eye(len(numbers.b))


class Sharing:
    """The transfer between the joints and B's nodes: P = W^T, where W shares loads out.

    A copy c of the joint j takes W_c f_j, and gives W_c^T x_c. The W_c of a joint add up to I.
    """

    def __init__(self, symbolic: Symbolic, weights: Floats, halo: Halo) -> None:
        self._transfer, self._halo = (symbolic.columns.joint, symbolic.copies, weights), halo
        self.joints_below = len(symbolic.columns.joint)

    def restrict(self, force: Floats, below: Floats) -> None:
        self._halo.fetch(force)
        share_load(*self._transfer, force, below, *map(size_of, force.shape[1:]))

    def prolong(self, below: Floats, x: Floats) -> None:
        x[: self._halo.ghosts] = 0
        add_average(*self._transfer, below, x, *map(size_of, x.shape[1:]))
        self._halo.collect(x)


class SawnTies:
    """The same two transfers, among the copies of sawn ties, in mid-solve. Collective."""

    def __init__(self, symbolic: Symbolic, weights: Floats, b: Size, joints: Halo) -> None:
        copies = symbolic.tie_copies
        self.positions, self._b = symbolic.copies[copies], b
        ties, tie = np.unique(symbolic.columns.joint[self.positions], return_inverse=True)
        self._count, tie = len(ties), tie.astype(np.int32)
        self.halo = joints.among(ties, np.count_nonzero(ties < joints.ghosts))
        self._weighted = tie, indices(len(tie)), weights[copies]
        self._plain = tie, indices(0), weights[copies[:0]]

    def share(self, work: Floats) -> None:
        self._join(work, self._plain, self._weighted)

    def average(self, work: Floats) -> None:
        self._join(work, self._weighted, self._plain)

    def _join(self, work: Floats, there: _Weighted, back: _Weighted) -> None:
        copies, total = work[self.positions], np.zeros((self._count, *work.shape[1:]))
        add_average(*there, copies, total, self._b, size_of(work.shape[2]))
        share_load(*back, self.halo.combine(total), copies, self._b, size_of(work.shape[2]))
        work[self.positions] = copies


@kernel
def _sum_copies(
    columns: Columns, numbers: Numbers, copies: Ints, weights: Floats, total: Floats
) -> None:
    for copy in range(len(copies)):
        position = index_at(copies, copy)
        slack = diagonal_of(scale_at(columns, numbers, position) * _SLACK)
        block = load(numbers.copies, copy, numbers.b, numbers.b) + slack
        store(weights, copy, block)
        accumulate(total, index_at(columns.joint, position), block)


@kernel
def _divide(columns: Columns, copies: Ints, total: Floats, weights: Floats, b: Size) -> None:
    for copy in range(len(copies)):
        if columns.portion[copy] > 0:
            root = invert_lower(cholesky(load(total, columns.joint[copies[copy]], b, b)))
            store(weights, copy, load(weights, copy, b, b) @ transpose(root) @ root)


@step
def _foresee(joint: Ints, position: int, values: Floats, b: Size, k: Size) -> None:
    coming = index_at(joint, min(position + _AHEAD, len(joint) - 1))
    for at in range(0, len(b) * len(k), 8):
        prefetch(values, coming * len(b) * len(k) + at, ONE)


@kernel
def share_load(
    joint: Ints, copies: Ints, weights: Floats, force: Floats, extended: Floats, b: Size, k: Size
) -> None:
    for position in range(len(joint)):
        _foresee(joint, position, force, b, k)
        store(extended, position, load(force, index_at(joint, position), b, k))
    for copy in range(len(copies)):
        position = index_at(copies, copy)
        store(extended, position, load(weights, copy, b, b) @ load(extended, position, b, k))


@kernel
def add_average(
    joint: Ints, copies: Ints, weights: Floats, extended: Floats, x: Floats, b: Size, k: Size
) -> None:
    """Add the transpose of `share_load` to `x`. The copies in `extended` are left weighted."""
    for copy in range(len(copies)):
        position = index_at(copies, copy)
        part = transpose(load(weights, copy, b, b)) @ load(extended, position, b, k)
        store(extended, position, part)
    for position in range(len(joint)):
        _foresee(joint, position, x, b, k)
        accumulate(x, index_at(joint, position), load(extended, position, b, k))
