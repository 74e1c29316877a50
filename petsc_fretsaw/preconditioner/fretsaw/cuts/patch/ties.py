"""The joints at which patches stay tied: corners, ends of stiff runs, and a few in between."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .....runtime.arrays import NONE, Flags, Floats, Ints, unset
from .....runtime.graph import Graph
from .....runtime.kernels.jit import kernel, step, wide
from .....runtime.kernels.noise import random_bits
from .....runtime.kernels.tiles import (
    ONE,
    cholesky,
    diagonal_of,
    identity,
    index_at,
    load,
    pivots_exceed,
    trace,
    zeros,
)
from .....runtime.ranks.halo import Halo
from ....matrix.blocks import Blocks, Part, link_size
from ...links.record import Links, find_remainders, link_end
from .patches import Network, Patches, copy_in

# Raising any of these ties more joints at once: a larger factor, but less need to mend.
_FIRM = 1 / 30  # of a joint's stiffest link: a softer one does not hold it
_VOID = 0.01  # of a joint's scale: a softer neighbour is as good as none
_SMALL = 0.35  # of a typical patch
_HELD = 0.01  # of a copy's stiffness: what it needs in every direction
_MOST_SEEN = 64  # links of a neighbour, in a count of triangles: a hub has too many
_LAYERS = 4  # of copies, each held by the one before: an interface is seldom as thick


class Spacing(NamedTuple):
    """The distances, in links, at which a joint needs a tie of its own."""

    from_ends: int
    from_others: int
    across: int = 0  # within this, a tie serves even a joint that lies in further patches


class Chosen(NamedTuple):
    ties: Flags
    spaced: Flags  # those of them that are there for the spacing, even if no copy is loose
    loose: Flags  # per copy: its patch does not hold it


class _Interface(NamedTuple):
    joints: Ints  # the own ones that several patches hold
    marks: Ints  # per local joint: a few bits for each of its patches; 0 off the interface
    firm: Floats  # per local joint: the least size of a link that holds it
    distance: Ints  # per local joint: from the nearest tie that joins all its patches
    queue: Ints


def untouchable(part: Part, patches: Patches) -> Flags:
    """Hubs, and ghosts that no link here reaches. Collective."""
    return part.joints.anywhere(np.diff(patches.start) == 0)


def choose_ties(
    part: Part,
    links: Links,
    scale: Floats,
    network: Network,
    patches: Patches,
    spacing: Spacing,
    among: Flags,
) -> Chosen:
    """From `among`. The owner of a joint decides. Collective."""
    halo, shared = part.joints, patches.total > 1
    tied = shared & among & ~find_remainders(links, scale, shared & among, halo).understood
    tied |= untouchable(part, patches)
    everywhere = np.flatnonzero(shared).astype(np.int32)
    own = everywhere[(everywhere >= halo.ghosts) & among[everywhere]]
    count = len(shared)
    distance = np.full(count, 2 * spacing.from_ends + 1, np.int8)
    interface = _Interface(own, np.zeros(count, np.int64), np.zeros(count), distance, unset(count))
    _mark_joints(links.blocks, network, patches, everywhere, halo.team.rank, interface)
    halo.combine(interface.marks, MPI.BOR)
    halo.largest(interface.firm)
    degree = _degrees(network.graph, halo)
    _tie_ends(links.blocks, network, patches.total, degree, halo.shared(), interface, tied)
    _tie_gaps(links.blocks, network, patches.total, spacing, interface, tied)
    in_small = interface._replace(joints=own[_in_small_patches(patches)[own]])
    _tie_gaps(links.blocks, network, patches.total, Spacing(2, 2, spacing.across), in_small, tied)
    tied = halo.anywhere(tied)
    is_anchor = ~shared
    _drop_beside_voids(links.blocks, scale, is_anchor)
    sound = np.repeat(is_anchor, np.diff(patches.start))
    chosen = Chosen(tied, tied & among, np.zeros(len(sound), bool))
    _tie_loose_copies(links, scale, network, patches, everywhere, sound, chosen)
    return chosen._replace(ties=halo.anywhere(tied) & among)


def _degrees(graph: Graph, halo: Halo) -> Ints:
    """Each joint's links on all ranks. Collective."""
    degree, ghosts = np.diff(graph.start), halo.ghosts
    to_own = np.r_[0, np.cumsum(graph.neighbour[: graph.start[ghosts]] >= ghosts)]
    degree[:ghosts] = np.diff(to_own[graph.start[: ghosts + 1]])
    return halo.combine(degree)


def _in_small_patches(patches: Patches) -> Flags:
    """Per joint. A sliver at the surface would get too few ties at the usual spacing."""
    sizes = np.bincount(patches.patch, minlength=1).astype(float)
    is_small = sizes < _SMALL * (sizes @ sizes) / max(sizes.sum(), 1)
    flags = np.zeros(len(patches.total), bool)
    flags[np.searchsorted(patches.start, np.flatnonzero(is_small[patches.patch]), "right") - 1] = (
        True
    )
    return flags


@kernel
def _mark_joints(
    blocks: Blocks, network: Network, patches: Patches, joints: Ints, rank: int, on: _Interface
) -> None:
    graph = network.graph
    for joint in joints:
        for copy in range(patches.start[joint], patches.start[joint + 1]):
            bits = random_bits((rank << 32) + patches.patch[copy])
            for field in range(3):
                on.marks[joint] |= 1 << (21 * field + (bits >> 10 * field & 1023) % 21)
        for slot in range(graph.start[joint], graph.start[joint + 1]):
            size = link_size(blocks, index_at(network.coupling, index_at(graph.edge, slot)))
            on.firm[joint] = max(on.firm[joint], _FIRM * size)


@step
def _holds(blocks: Blocks, network: Network, slot: int, joint: int, on: _Interface) -> bool:
    coupling = index_at(network.coupling, index_at(network.graph.edge, slot))
    return link_size(blocks, coupling) >= on.firm[joint]


@kernel
def _tie_ends(
    blocks: Blocks,
    network: Network,
    total: Ints,
    degree: Ints,
    on_border: Flags,
    on: _Interface,
    tied: Flags,
) -> None:
    """Tie where an interface ends: at a corner, at the surface, or at a soft link."""
    graph = network.graph
    for joint in on.joints:
        along, begin, end = 0, graph.start[joint], graph.start[joint + 1]
        for slot in range(begin, end):
            other = index_at(graph.neighbour, slot)
            on.queue[other] = joint
            if on.marks[joint] & ~index_at(on.marks, other) == 0:
                along += _holds(blocks, network, slot, wide(joint), on)
        # In a plane of triangles, only a joint on the surface has fewer of them than links.
        # One on a higher rank's border does not see all of its own.
        corners = around = 0
        for slot in range(begin, end):
            other = index_at(graph.neighbour, slot)
            around += degree[other]
            for far in range(
                graph.start[other], min(graph.start[other + 1], graph.start[other] + _MOST_SEEN)
            ):
                corners += index_at(on.queue, index_at(graph.neighbour, far)) == joint
        on_surface = end - begin <= corners < 2 * (end - begin) and not on_border[joint]
        # Inside a solid the corners are close, and `_tie_gaps` takes enough of them.
        is_surrounded = degree[joint] * (end - begin) >= around
        is_inside = len(blocks.b) > 2 and total[joint] > 2 and is_surrounded
        tied[joint] |= on_surface or ((along == 0 or along + total[joint] <= 3) and not is_inside)


@step
def _cover(
    blocks: Blocks, network: Network, tie: int, distance: int, across: int, on: _Interface
) -> None:
    graph, foreign = network.graph, ~on.marks[tie]
    on.queue[0], on.distance[tie] = tie, distance
    head, tail = 0, 1
    while head < tail:
        joint = index_at(on.queue, head)
        head, further = head + 1, on.distance[joint] + 1
        for slot in range(index_at(graph.start, joint), index_at(graph.start, joint + 1)):
            other = index_at(graph.neighbour, slot)
            marks = index_at(on.marks, other)
            is_served = marks & foreign == 0 or further <= distance + across
            is_nearer = marks != 0 and is_served and on.distance[other] > further
            if is_nearer and _holds(blocks, network, slot, other, on):
                on.distance[other], on.queue[tail] = further, other
                tail += 1


@kernel
def _tie_gaps(
    blocks: Blocks, network: Network, total: Ints, spacing: Spacing, on: _Interface, tied: Flags
) -> None:
    """Joints in more patches go first, and among them those farthest from a tie."""
    for joint in on.joints:
        if tied[joint]:
            _cover(blocks, network, wide(joint), wide(0), spacing.across, on)
    least, lead = spacing.from_ends, spacing.from_ends - spacing.from_others
    for patches in range(4, 1, -1):
        for distance in range(2 * least + 1, least - 1, -1):
            for joint in on.joints:
                if total[joint] >= patches and on.distance[joint] >= distance:
                    tied[joint] = True
                    _cover(blocks, network, wide(joint), lead, spacing.across, on)


@kernel
def _drop_beside_voids(blocks: Blocks, scale: Floats, is_anchor: Flags) -> None:
    """A stiff joint beside a far softer one may itself hang on the copies that it seems to hold."""
    for i in range(len(is_anchor)):
        for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
            j = np.uint32(index_at(blocks.column, e))
            if scale[j, 0] < _VOID * scale[i, 0]:
                is_anchor[i] = False
            if scale[i, 0] < _VOID * scale[j, 0]:
                is_anchor[j] = False


@step
def _is_held(
    links: Links, scale: Floats, net: Network, patches: Patches, joint: int, copy: int, sound: Flags
) -> bool:
    b, graph = links.blocks.b, net.graph
    firm, whole = zeros(b, b), 0.0
    for slot in range(index_at(graph.start, joint), index_at(graph.start, joint + 1)):
        other = index_at(graph.neighbour, slot)
        twin = copy_in(patches, other, index_at(patches.patch, copy))
        if twin != NONE:
            coupling = index_at(net.coupling, index_at(graph.edge, slot))
            block, extra = link_end(links, coupling if other < joint else ~coupling, joint, other)
            block = block + identity(b) * extra
            whole += trace(block)
            if sound[twin]:
                firm = firm + block
    own = load(scale, joint, b, ONE)
    return pivots_exceed(cholesky(firm), own * (_HELD * whole / trace(diagonal_of(own))))


@kernel
def _tie_loose_copies(
    links: Links,
    scale: Floats,
    network: Network,
    patches: Patches,
    joints: Ints,
    sound: Flags,
    chosen: Chosen,
) -> None:
    """Build each patch up from its inside. What cannot be fixed to it so would swing in B."""
    for sweep in range(_LAYERS):
        for joint in joints:
            for copy in range(patches.start[joint], patches.start[joint + 1]):
                if not sound[copy]:
                    held = _is_held(links, scale, network, patches, wide(joint), copy, sound)
                    # A tie that its patch does not hold can be no anchor: it may hinge on it.
                    sound[copy] = held or (sweep == _LAYERS - 1 and not chosen.ties[joint])
                    if sweep == _LAYERS - 1 and not held:
                        chosen.ties[joint] = chosen.loose[copy] = True
