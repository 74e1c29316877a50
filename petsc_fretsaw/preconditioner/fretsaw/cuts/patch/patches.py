"""From cells of joints to patches of links.

A link belongs to the lower cell at its ends, and a patch is its links and their joints. A link
that several patches hold whole is shared equally. A rank boundary is one more cut: ghosts are in
no cell. Nor are hubs, whose links go to the original copies of their neighbours.
"""

from typing import NamedTuple

import numpy as np

from .....runtime.arrays import NONE, Flags, Ints, blank, tally, unset
from .....runtime.graph import Graph, distinct_pairs, graph_of
from .....runtime.kernels.jit import kernel, step, wide
from .....runtime.kernels.tiles import index_at
from ....matrix.blocks import Blocks, Part
from ..cells import grow_cells
from ..sawn_graph import Edges, SawnGraph, put_edge
from ..whole import list_couplings

_HUB = 250  # neighbours, as no element has


class Patches(NamedTuple):
    """Joint `j` has the copies `start[j]` up to `start[j + 1]`; that in its own cell is first."""

    start: Ints
    patch: Ints  # per copy
    total: Ints  # per joint: its copies on all ranks
    cells: int  # one for each patch


class Ties(NamedTuple):
    """A tie that is cut all the same has a copy in each district, not in each patch."""

    joints: Flags
    district: Ints  # per patch


class Network(NamedTuple):
    """The joints, and the couplings that are not zero."""

    graph: Graph
    coupling: Ints  # per edge


def network_of(blocks: Blocks, present: Flags) -> Network:
    ends, coupling = list_couplings(blocks, present, 0)
    return Network(graph_of(blocks.joints, ends), coupling)


def find_patches(part: Part, graph: Graph, size: int, dimension: int) -> Patches:
    """Collective."""
    halo, usable = part.joints, np.diff(graph.start) <= _HUB
    usable[: halo.ghosts] = False
    cell, cells = grow_cells(graph, usable, size, dimension)
    start, patch = blank(len(cell) + 1), blank(len(cell) + len(graph.ends))
    count = _list_copies(graph, cell, halo.ghosts, unset(cells), start, patch)
    return Patches(start, patch[:count].copy(), halo.combine(np.diff(start)), cells)


def graph_of_patches(patches: Patches) -> Graph:
    first = patches.start[:-1][np.diff(patches.start) > 1]
    pairs = np.column_stack([patches.patch[first], patches.patch[first + 1]])
    return graph_of(patches.cells, distinct_pairs(pairs)[0])


def lay_out(
    part: Part, present: Flags, patches: Patches, ties: Ties, all_ties_outer: bool, uncut: Flags
) -> SawnGraph:
    """Outer nodes are the uncut joints that ranks share, or with `all_ties_outer` all of them."""
    halo, joints = part.joints, len(uncut)
    room = len(patches.patch) + joints
    joint, stage, node_of = blank(room), blank(room), blank(len(patches.patch))
    nodes = _number_nodes(patches, ties, uncut, joint, stage, node_of)
    joint, stage = joint[:nodes], stage[:nodes]

    holders = np.zeros(len(present), np.int32)
    _count_holders(part.blocks.start, part.blocks.column, halo.ghosts, present, patches, holders)
    room = int(holders.sum())
    edges = Edges(blank(room, 2), blank(room), np.empty((room, 2), np.uint8))
    pattern = part.blocks.start, part.blocks.column, halo.ghosts
    count = _copy_links(*pattern, part.couplings.combine(holders), patches, node_of, edges)

    cut, whole = ~uncut & (patches.total > 1), uncut & (patches.total != 1)
    portion = np.where(cut, 1 / np.maximum(patches.total, 1), 1)
    tie_copies = np.flatnonzero((ties.joints & cut)[joint])
    districts = halo.combine(tally(joint[tie_copies], joints))
    portion[joint[tie_copies]] = 1 / districts[joint[tie_copies]]
    portion[: halo.ghosts][uncut[: halo.ghosts]] = 0
    stage[:joints][whole] = stage[tie_copies] = patches.cells
    stage[:joints][(whole & all_ties_outer) | (uncut & halo.shared())] = patches.cells + 1
    tied = int(np.count_nonzero(whole[halo.ghosts :]))
    edges = Edges(*(each[:count] for each in edges))
    return SawnGraph(
        edges, joint, portion[joint], stage, patches.cells + 1, cut, cut, tied, tie_copies
    )


@kernel
def _list_copies(
    graph: Graph, cell: Ints, ghosts: int, seen: Ints, start: Ints, patch: Ints
) -> int:
    count = start[0] = 0
    for joint in range(len(cell)):
        own = np.uint32(cell[joint])  # no cell is higher than NONE
        if cell[joint] != NONE:
            patch[count], count = own, count + 1
        if cell[joint] != NONE or joint < ghosts:
            for slot in range(index_at(graph.start, joint), index_at(graph.start, joint + 1)):
                other = np.uint32(index_at(cell, index_at(graph.neighbour, slot)))
                if other < own and seen[other] != joint:
                    patch[count], seen[other], count = other, joint, count + 1
        start[joint + 1] = count
    return count


@kernel
def _number_nodes(
    patches: Patches, ties: Ties, uncut: Flags, joint: Ints, stage: Ints, node_of: Ints
) -> int:
    nodes = len(uncut)
    for j in range(len(uncut)):
        joint[j], stage[j] = j, patches.cells
        for copy in range(patches.start[j], patches.start[j + 1]):
            node = j
            if copy > patches.start[j] and not uncut[j]:
                twin = patches.start[j] if ties.joints[j] else copy
                while ties.district[patches.patch[twin]] != ties.district[patches.patch[copy]]:
                    twin += 1
                node = node_of[twin] if twin < copy else nodes
                nodes += twin == copy
            node_of[copy], joint[node], stage[node] = node, j, patches.patch[copy]
    return nodes


@step
def copy_in(patches: Patches, joint: int, patch: int) -> int:
    for copy in range(index_at(patches.start, joint), index_at(patches.start, joint + 1)):
        if index_at(patches.patch, copy) == patch:
            return copy
    return NONE


@step
def _holders(patches: Patches, i: int, j: int) -> int:
    count = wide(0)
    for copy in range(index_at(patches.start, i), index_at(patches.start, i + 1)):
        count += copy_in(patches, j, index_at(patches.patch, copy)) != NONE
    return count


@kernel
def _count_holders(
    start: Ints, column: Ints, ghosts: int, present: Flags, patches: Patches, holders: Ints
) -> None:
    for i in range(len(start) - 1):
        is_inside = i >= ghosts and patches.total[i] == 1
        for e in range(index_at(start, i), index_at(start, i + 1)):
            if present[np.uint32(e)]:
                count = 1 if is_inside else _holders(patches, i, index_at(column, e))
                holders[np.uint32(e)] = max(count, wide(i >= ghosts))


@kernel
def _copy_links(
    start: Ints,
    column: Ints,
    ghosts: int,
    holders: Ints,
    patches: Patches,
    node_of: Ints,
    edges: Edges,
) -> int:
    count = wide(0)
    for i in range(len(start) - 1):
        for e in range(index_at(start, i), index_at(start, i + 1)):
            j, first, total = index_at(column, e), count, index_at(holders, e)
            if total == 0:
                continue
            for copy in range(index_at(patches.start, i), index_at(patches.start, i + 1)):
                other = copy_in(patches, j, index_at(patches.patch, copy))
                if other == NONE:
                    continue
                high, low = index_at(node_of, copy), index_at(node_of, other)
                if count > first and (high, low) == (edges.ends[first, 0], edges.ends[first, 1]):
                    edges.share[first, 0] += 1
                else:
                    count = put_edge(edges, count, high, low, e, 1, total)
            if count == first and i >= ghosts:
                count = put_edge(edges, count, wide(i), j, e, 1, total)
    return count
