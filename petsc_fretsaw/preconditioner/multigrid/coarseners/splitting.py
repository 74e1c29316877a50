"""Keep about one joint in eight, and let each other one follow a few of them nearby.

A joint's parents are the kept ones that pull it most. The pull of j on i is the square of
(S + S^2)_ij, where S holds the sizes of the couplings, with rows that add up to one. A joint whose
weights cannot reproduce the test vectors is kept too. Each rank thins its own joints.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....runtime.arrays import NONE, Flags, Floats, Ints, blank, indices
from ....runtime.graph import Graph
from ....runtime.kernels.jit import kernel, step, wide
from ....runtime.kernels.tiles import Size, index_at, inner, load_strided, size_of
from ...matrix.blocks import Blocks
from ...matrix.rows import in_any
from ..transfer.interpolation import Parents
from .coarsener import Choice, Fine
from .weights import MOST_PARENTS, Fit, add_direction, add_parent, along, distance, new_fit, weigh

_WEAK = 0.02  # of a joint's largest coupling: it does not follow across a smaller one
_BARRED = {2: 8, 3: 26}  # joints around a kept one, as on a grid of which every other row stays
# With fewer neighbours than this share of those, as in a foam, two links reach too few parents.
_SPARSE, _MOST_WIDENINGS = 0.4, 2
GROUNDED = 0.1  # of the diagonal: with such springs, sweeps alone take under 20 iterations
_HUB = 60  # neighbours
_UNGUIDED = 4  # parents, with no fields to tell which are needed
# The sum of the weights' magnitudes. Over 1 a joint lies outside its parents, and takes more of
# them; over the second it is kept instead.
_INSIDE, _OUTSIDE = 1.4, 3.0
_STIFFEST = 1e-6  # of the tolerances, in a body that hardly bends
_ROUNDS = 3  # of keeping some of the joints that cannot follow. The last keeps them all
_OPEN, _KEPT, _FOLLOWS, _HELD = 0, 1, 2, 3


class _Neighbours(NamedTuple):
    """Of the own joints. In each list the `kept` ones come first."""

    start: Ints
    joint: Ints
    share: Floats  # S; 0 for a weak coupling
    kept: Ints


class _Scratch(NamedTuple):
    pull: Floats  # per joint, and zero between uses
    listed: Ints  # the joints that have one
    squares: Floats  # of one joint's spans to its neighbours


def find_followers(fine: Fine) -> Choice:
    """Joints that are held do not move below. Nor do those on stiff springs, if most are."""
    halo, blocks, rows = fine.part.joints, fine.part.blocks, fine.rows
    ghosts = halo.ghosts
    # A support by a penalty must not be spread over parents, whose own stiffness it would swamp.
    free, held = ~in_any(rows.coupled & rows.supporting), rows.is_held
    free |= fine.translations is not None
    if fine.translations is None and not fine.has_levers:
        is_idle = rows.is_grounded(GROUNDED) & rows.is_coupled
        held = held | is_idle & (2 * halo.count(is_idle) > halo.count(rows.is_coupled))
    moving = size_of(fine.dimension if fine.has_levers else fine.part.b)
    graph, usable = fine.graph(), ~held[ghosts:]
    room = blank(len(graph.edge)), np.empty(len(graph.edge), np.float32)
    near = _Neighbours(blank(halo.owned + 1), *room, np.zeros(halo.owned, np.int32))
    _list_neighbours(blocks, moving, graph, usable, np.empty(len(blocks.column)), near)
    for _ in range(_MOST_WIDENINGS):
        if 0 < _usual(near) < _SPARSE * _BARRED[fine.dimension]:
            near = _widened(near)

    state = np.where(usable, np.int8(_OPEN), np.int8(_HELD))
    scratch = _Scratch(np.zeros(halo.owned), blank(halo.owned + 1), np.empty(halo.owned))
    fit = new_fit(fine.vectors, ghosts, fine.dimension)
    least = 1 if fine.vectors.fields.shape[1] else _UNGUIDED
    _keep_apart(near, _BARRED[fine.dimension] / max(_usual(near), 1) - 1, scratch, state)
    state[usable & ~free[ghosts:]] = _KEPT

    shape = halo.owned, MOST_PARENTS
    parents = Parents(np.full(shape, NONE, np.int64), np.zeros(shape))
    for left in reversed(range(_ROUNDS)):
        waiting = np.flatnonzero((state == _FOLLOWS) & (parents.ids[:, 0] == NONE))
        if len(waiting):
            _put_kept_first(state, near)
        _follow(waiting, near, fit, least, scratch, parents)
        state[waiting[parents.ids[waiting, 0] == NONE]] = _OPEN if left else _KEPT
        _keep_apart(near, 0.0, scratch, state)
    kept = np.flatnonzero(state == _KEPT)
    parents.ids[kept, 0], parents.weights[kept, 0] = kept, 1
    if fine.has_levers:
        points = fine.vectors.fields[ghosts:]
        parents = parents._replace(spans=points[:, None] - points[parents.ids])
    np.add(parents.ids, halo.first, out=parents.ids, where=parents.ids != NONE)
    return Choice(parents)


def _usual(near: _Neighbours) -> float:
    return float(np.median(np.diff(near.start))) if len(near.kept) else 0.0


def _widened(near: _Neighbours) -> _Neighbours:
    """S + S^2 takes the place of S. No way leads through a hub, which would fill that."""
    shares = sp.csr_matrix((near.share, near.joint, near.start), (len(near.kept),) * 2)
    onward = sp.diags(np.diff(near.start) <= _HUB, dtype=np.float32) @ shares
    shares = shares + shares @ onward
    own = np.repeat(indices(len(near.kept)), np.diff(shares.indptr))
    shares.data[own == shares.indices] = 0
    shares.data /= np.maximum(shares @ np.ones(len(near.kept)), _WEAK)[own]
    shares.eliminate_zeros()
    return _Neighbours(shares.indptr, shares.indices, shares.data, near.kept)


@kernel
def _list_neighbours(
    blocks: Blocks, d: Size, graph: Graph, usable: Flags, sizes: Floats, near: _Neighbours
) -> None:
    """Only translations count, as a frame's rotations have other units."""
    b, ghosts, count = len(blocks.b), len(blocks.diagonal) - len(usable), np.uint32(0)
    for e in range(len(sizes)):
        block = load_strided(blocks.couplings, wide(e) * b * b, b, d, d)
        sizes[e] = np.sqrt(inner(block, block))
    near.start[0] = 0
    for i in range(len(usable)):
        # Over the diagonal, to stay within single precision whatever the unit.
        first, largest, unit = count, 0.0, 1 / blocks.diagonal[ghosts + i, 0, 0]
        for slot in range(index_at(graph.start, ghosts + i), index_at(graph.start, ghosts + i + 1)):
            j = index_at(graph.neighbour, slot) - ghosts
            if j >= 0 and usable[i] and usable[np.uint32(j)]:
                share = sizes[np.uint32(index_at(graph.edge, slot))] * unit
                near.joint[count], near.share[count] = j, share
                count, largest = np.uint32(count + 1), max(largest, share)
        near.start[i + 1], total = count, 0.0
        for at in range(first, count):
            near.share[at] *= near.share[at] > _WEAK * largest
            total += near.share[at]
        inverse = 1 / (total + (total == 0))
        for at in range(first, count):
            near.share[at] *= inverse


@step
def _add_pull(joint: int, amount: float, count: int, scratch: _Scratch) -> int:
    """Returns how many joints are listed now."""
    before = scratch.pull[np.uint32(joint)]
    scratch.listed[np.uint32(count)], scratch.pull[np.uint32(joint)] = joint, before + amount
    return count + ((before == 0) & (amount > 0))  # a branch would be mispredicted


@step
def _bring_forward(place: int, count: int, scratch: _Scratch) -> None:
    """The strongest of the listed joints from this place on."""
    best, most, listed = place, 0.0, scratch.listed
    for k in range(place, count):
        pull = scratch.pull[np.uint32(index_at(listed, k))]
        best += (k - best) * (pull > most)
        most = max(most, pull)
    listed[place], listed[best] = listed[best], listed[place]


@step
def _clear(count: int, scratch: _Scratch) -> None:
    for k in range(count):
        scratch.pull[index_at(scratch.listed, k)] = 0


@kernel
def _keep_apart(near: _Neighbours, further: float, scratch: _Scratch, state: Ints) -> None:
    """Keep each open joint in turn. It bars its neighbours, and `further` times as many beyond."""
    for i in range(len(state)):
        if state[i] != _OPEN:
            continue
        state[i], count = _KEPT, wide(0)
        slots = range(index_at(near.start, i), index_at(near.start, i + 1))
        beyond = wide(further * len(slots))
        for at in slots:
            j = index_at(near.joint, at)
            if state[j] == _OPEN and near.share[at] > 0:
                state[j] = _FOLLOWS
            for on in range(index_at(near.start, j), index_at(near.start, j + (beyond > 0))):
                pull = near.share[np.uint32(at)] * near.share[np.uint32(on)]
                count = _add_pull(index_at(near.joint, on), pull, count, scratch)
        for at in slots:
            scratch.pull[index_at(near.joint, at)] = 0
        scratch.pull[i] = 0
        for k in range(min(beyond, count)):
            _bring_forward(wide(k), count, scratch)
            j = index_at(scratch.listed, k)
            if state[j] == _OPEN and scratch.pull[j] > 0:
                state[j] = _FOLLOWS
        _clear(count, scratch)


@kernel
def _put_kept_first(state: Ints, near: _Neighbours) -> None:
    for i in range(len(state)):
        first = np.uint32(near.start[i] + near.kept[i])
        for slot in range(wide(first), index_at(near.start, i + 1)):
            at = np.uint32(slot)
            if state[np.uint32(index_at(near.joint, slot))] == _KEPT:
                near.joint[at], near.joint[first] = near.joint[first], near.joint[at]
                near.share[at], near.share[first] = near.share[first], near.share[at]
                first = np.uint32(first + 1)
        near.kept[i] = first - near.start[i]


@step
def _pull_of_kept(joint: int, factor: float, count: int, near: _Neighbours, to: _Scratch) -> int:
    first = index_at(near.start, joint)
    for at in range(first, first + index_at(near.kept, joint)):
        count = _add_pull(index_at(near.joint, at), factor * near.share[np.uint32(at)], count, to)
    return count


@step
def _take(i: int, n: int, ridge: float, fit: Fit, scratch: _Scratch) -> None:
    j = index_at(scratch.listed, n)
    add_parent(fit, n, i, j, ridge * (scratch.pull[scratch.listed[0]] / scratch.pull[j]) ** 2)


@step
def _unit(i: int, near: _Neighbours, fit: Fit, squares: Floats) -> float:
    """The square of a usual link's span in the fields. An odd neighbour's must not swamp it."""
    total = 0.0
    for at in range(index_at(near.start, i), index_at(near.start, i + 1)):
        square = distance(fit, i, index_at(near.joint, at))
        squares[np.uint32(at - index_at(near.start, i))] = square
        total += np.sqrt(square) * near.share[np.uint32(at)]
    return total * total if total > 0 else 1.0


@step
def _bend(i: int, near: _Neighbours, fit: Fit, squares: Floats) -> float:
    """The share of the fields' spans to the neighbours that lies outside their main directions.

    Inside a hard body it is tiny, and the fit must be as close, or the body cannot turn freely.
    """
    first, whole, left = index_at(near.start, i), 0.0, 0.0
    for found in range(fit.dimension + 1):
        left, most, steepest = 0.0, 0.0, i
        for at in range(first, index_at(near.start, i + 1)):
            j, k = index_at(near.joint, at), np.uint32(at - first)
            if found:
                squares[k] -= along(fit, wide(found - 1), i, j) ** 2
            square = squares[k] * near.share[np.uint32(at)]
            left += square
            steepest, most = j if square > most else steepest, max(square, most)
        whole = left if found == 0 else whole
        if not most > _STIFFEST**2 * whole:
            return 0.0
        if found < fit.dimension:
            add_direction(fit, wide(found), i, steepest)
    return left / whole


@kernel
def _follow(
    joints: Ints, near: _Neighbours, fit: Fit, least: int, scratch: _Scratch, parents: Parents
) -> None:
    """All kept neighbours if they will do; or else the fewest kept joints within two links."""
    for i in joints:
        count = _pull_of_kept(i, 1.0, wide(0), near, scratch)
        unit = _unit(i, near, fit, scratch.squares)
        if fit.tolerance.bend:
            bend = _bend(i, near, fit, scratch.squares)
            unit *= min(max(bend / fit.tolerance.bend, _STIFFEST), 1.0)
        ridge, enough = fit.tolerance.ridge * unit, fit.tolerance.enough * unit
        taken, reach, miss, weights = count, np.inf, np.inf, parents.weights[i]
        if 0 < count <= MOST_PARENTS and (least == 1 or count > 1):
            for n in range(count):
                _take(i, wide(n), ridge, fit, scratch)
            reach, miss = weigh(fit, count, weights)
        if not (reach <= _INSIDE and miss <= enough):
            for at in range(index_at(near.start, i), index_at(near.start, i + 1)):
                share = float(near.share[at])
                count = _pull_of_kept(index_at(near.joint, at), share, count, near, scratch)
            taken = wide(0)
            while taken < min(count, MOST_PARENTS):
                _bring_forward(taken, count, scratch)
                _take(i, taken, ridge, fit, scratch)
                taken += 1
                reach, miss = weigh(fit, taken, weights)
                if reach <= _INSIDE and miss <= enough and taken >= least:
                    break
        taken = taken if reach <= _OUTSIDE and miss <= fit.tolerance.most * unit else wide(0)
        for k in range(MOST_PARENTS):
            parents.ids[i, k] = scratch.listed[k] if k < taken else NONE
            weights[k] = weights[k] if k < taken else 0.0
        _clear(count, scratch)
