"""Minimum fill inside small pieces of a graph, each held as a matrix of bits in cache."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import NONE, Ints, blank, unset
from ...runtime.graph import Graph, group_by
from ...runtime.kernels.bits import CHUNK, lowest_bit, merge_chunk
from ...runtime.kernels.jit import kernel, step, wide
from ...runtime.kernels.tiles import index_at

_LARGEST = 2048  # nodes of a piece, with its border: their bits fill the second cache
_DONE = 2**31 - 1


class _Piece(NamedTuple):
    nodes: Ints  # its own, then its border
    local: Ints  # per node of the graph: its place in `nodes`, or NONE
    bits: Ints  # a row of neighbours per own node, then a row of the nodes that remain
    score: Ints  # per own node: its fill, and its place in the low bits
    degree: Ints
    clique: Ints


def order_pieces(graph: Graph, piece: Ints, pieces: int) -> tuple[Ints, Ints]:
    """Group the nodes of each piece into pivots; other nodes, and pieces too large, get NONE.

    Also returns the pairs (node, piece) in which a piece borders on another node.
    """
    start, members = group_by(piece, int(piece.max(initial=pieces)) + 1)
    group, border = unset(graph.vertices), blank(len(graph.ends) + 1, 2)
    bits = np.empty((_LARGEST + 1) * _LARGEST // 64, np.int64)
    work = _Piece(blank(_LARGEST), unset(graph.vertices), bits, *blank(3, _LARGEST))
    return group, border[: _order_all(graph, start[: pieces + 1], members, work, group, border)]


@step
def _list_nodes(graph: Graph, own: Ints, work: _Piece) -> int:
    """Returns their count, which is `_LARGEST` if they do not fit."""
    count = min(len(own), _LARGEST)
    for k in range(count):
        work.nodes[k], work.local[own[k]] = own[k], k
    for node in own:
        for slot in range(index_at(graph.start, node), index_at(graph.start, node + 1)):
            other = index_at(graph.neighbour, slot)
            if index_at(work.local, other) == NONE and count < _LARGEST:
                work.nodes[count], work.local[other] = other, count
                count += 1
    return count


@step
def _rescore(work: _Piece, k: int, degree: int, clique: int) -> None:
    """The fill, if all neighbours but those of the newest clique had yet to be joined."""
    fill = (degree * (degree - 1) - clique * (clique - 1)) >> 1
    work.score[np.uint32(k)] = min(fill, _DONE // _LARGEST - 1) * _LARGEST + k


@step
def _set_bits(graph: Graph, own: int, words: int, work: _Piece) -> None:
    bits = work.bits
    for at in range(own * words):
        bits[at] = 0
    for at in range(own * words, (own + 1) * words):
        bits[at] = -1
    for k in range(own):
        node = index_at(work.nodes, k)
        begin, end = index_at(graph.start, node), index_at(graph.start, node + 1)
        bits[k * words + (k >> 6)] = 1 << (k & 63)
        for slot in range(begin, end):
            other = index_at(work.local, index_at(graph.neighbour, slot))
            bits[np.uint64(k * words + (other >> 6))] |= 1 << (other & 63)
        _rescore(work, k, end - begin, wide(0))


@step
def _merge(bits: Ints, target: int, source: int, own: int, words: int) -> int:
    count = at = wide(0)
    while at < words:
        count += merge_chunk(bits, target * words + at, source * words + at, own * words + at)
        at += CHUNK
    return count


@step
def _eliminate(pivot: int, own: int, words: int, work: _Piece, group: Ints, label: int) -> int:
    """Eliminate the pivot, and with it those that add no fill. Returns how many those are."""
    bits, members, gone = work.bits, wide(0), wide(0)
    size = _merge(bits, pivot, pivot, own, words)
    for word in range((own + 63) >> 6):
        left = index_at(bits, pivot * words + word)
        while left:
            k = 64 * word + lowest_bit(left)
            left &= left - 1
            if k >= own:
                break
            work.clique[np.uint32(members)] = k
            work.degree[np.uint32(members)] = _merge(bits, k, pivot, own, words)
            members += 1
    for m in range(members):
        gone += index_at(work.degree, m) == size
    for m in range(members):
        k, degree = index_at(work.clique, m), index_at(work.degree, m)
        if degree == size:
            bits[np.uint64(own * words + (k >> 6))] &= ~(1 << (k & 63))
            work.score[k], group[work.nodes[k]] = _DONE, label
        else:
            _rescore(work, k, degree - gone - 1, size - gone - 1)
    return gone


@kernel
def _order_all(
    graph: Graph, start: Ints, members: Ints, work: _Piece, group: Ints, border: Ints
) -> int:
    groups = pairs = wide(0)
    for piece in range(len(start) - 1):
        own = wide(start[piece + 1] - start[piece])
        count = _list_nodes(graph, members[start[piece] : start[piece + 1]], work)
        if count < _LARGEST:
            words, left = CHUNK * (count // (64 * CHUNK) + 1), own
            _set_bits(graph, own, words, work)
            while left:
                best = np.int32(_DONE)
                for k in range(own):
                    best = min(best, work.score[k])
                left -= _eliminate(wide(best) & (_LARGEST - 1), own, words, work, group, groups)
                groups += 1
            for k in range(own, count):
                border[pairs, 0], border[pairs, 1] = work.nodes[k], piece
                pairs += 1
        for k in range(count):
            work.local[work.nodes[k]] = NONE
    return pairs
