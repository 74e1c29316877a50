"""A fill-reducing order, by approximate minimum fill on the quotient graph.

The quotient graph and the degree bound are those of Amestoy, Davis and Duff's approximate minimum
degree; the score is Rothberg and Eisenstat's mean local fill. Nodes are eliminated stage by stage.
"""

import numpy as np

from ...runtime.arrays import NONE, Ints, Records, blank, unset, with_room
from ...runtime.graph import Graph, group_by
from ...runtime.kernels.jit import kernel, step, wide

# A node with more neighbours is ordered last: updating its list at every step is quadratic.
_DENSE = 1000
_SCORES = 1 << 14
_HASHES = 1 << 12

# A node is a variable until it is eliminated, and from then on an element: the clique it left.
_NODE = np.dtype(
    [
        ("first", "i8"),  # where its list starts: elements, then variables
        ("length", "i4"),
        ("elements", "i4"),
        ("weight", "i4"),  # nodes merged into a variable; negated while in the pivot's clique
        ("degree", "i4"),  # a variable's bound; an element's size, or 0 once it is absorbed
        ("stage", "i4"),
        ("score", "i4"),
        ("after", "i4"),  # links in the list of equal scores, or of equal hashes
        ("before", "i4"),
        ("seen", "i4"),  # the last pivot that measured this element
        ("outside", "i4"),  # its weight outside that pivot's clique
        ("tag", "i4"),
        ("merged_into", "i4"),
        ("hash", "i4"),
        ("group", "i4"),
    ],
    align=True,
)


def minimum_fill(graph: Graph, weight: Ints, stage: Ints, stages: int) -> Ints:
    """Group the nodes into pivots, numbered in order of elimination.

    A node stands for `weight` joints. Those of stage `stages` are not eliminated, and get NONE.
    """
    stage_start, members = group_by(stage, stages + 1)

    def attempt(room: int) -> tuple[Records, int] | None:
        nodes, lists = np.empty(graph.vertices, _NODE), blank(room)
        free = _start(graph, weight, stage, nodes, lists)
        heads = unset(_SCORES), unset(_HASHES)
        groups = _eliminate(nodes, lists, free, stage_start, members, *heads, int(weight.sum()))
        return None if groups == NONE else (nodes, groups)

    nodes, groups = with_room(3 * len(graph.neighbour) + 2 * graph.vertices, attempt)
    group = blank(graph.vertices)
    _read_groups(nodes, stages, groups, group)
    return group


@kernel
def _start(graph: Graph, weight: Ints, stage: Ints, nodes: Records, lists: Ints) -> int:
    for i in range(len(nodes)):
        node = nodes[i]
        node.first, node.degree = graph.start[i], 0
        node.length = graph.start[i + 1] - graph.start[i]
        for slot in range(graph.start[i], graph.start[i + 1]):
            lists[slot] = graph.neighbour[slot]
            node.degree += weight[lists[slot]]
        node.weight = weight[i] if node.length <= _DENSE else 0
        node.score = _score(node.degree, wide(0), weight[i])
        node.stage = stage[i]
        node.elements = node.tag = 0
        node.seen = node.merged_into = node.group = NONE
    return len(graph.neighbour)


@step
def _score(degree: int, clique: int, weight: int) -> int:
    """Fill per node, if all neighbours but those of the newest clique had yet to be joined."""
    fill = (degree * (degree - 1.0) - clique * (clique - 1.0)) / weight
    if fill > 256:
        fill = 16 * np.sqrt(fill)
    return int(min(fill, _SCORES - 1.0))


@step
def _enlist(nodes: Records, by_score: Ints, i: int) -> None:
    node = nodes[i]
    node.after, node.before = by_score[node.score], NONE
    if node.after != NONE:
        nodes[node.after].before = i
    by_score[node.score] = i


@step
def _delist(nodes: Records, by_score: Ints, i: int) -> None:
    node = nodes[i]
    if node.after != NONE:
        nodes[node.after].before = node.before
    if node.before != NONE:
        nodes[node.before].after = node.after
    else:
        by_score[node.score] = node.after


@step
def _form_clique(nodes: Records, lists: Ints, by_score: Ints, p: int, free: int) -> int:
    """Turn the pivot into an element that absorbs its own. Returns the clique's weight."""
    pivot = nodes[p]
    end, size = free, 0
    for k in range(pivot.elements + 1):
        if k < pivot.elements:
            element = nodes[lists[pivot.first + k]]
            first, length = element.first, element.length if element.degree > 0 else 0
            element.degree = 0
        else:
            first, length = pivot.first + k, pivot.length - k
        for at in range(first, first + length):
            i = lists[at]
            node = nodes[i]
            if node.weight > 0:
                size += node.weight
                node.weight = -node.weight
                lists[end] = i
                end += 1
                if node.stage == pivot.stage:
                    _delist(nodes, by_score, i)
    pivot.first, pivot.length = free, end - free
    return size


@step
def _measure_elements(nodes: Records, lists: Ints, p: int) -> None:
    pivot = nodes[p]
    for at in range(pivot.first, pivot.first + pivot.length):
        node = nodes[lists[at]]
        for k in range(node.first, node.first + node.elements):
            element = nodes[lists[k]]
            element.outside = (
                element.outside if element.seen == p else element.degree
            ) + node.weight
            element.seen = p


@step
def _prune(nodes: Records, lists: Ints, p: int, i: int) -> int:
    """Drop from a variable's list what the new clique covers. Returns the weight outside it."""
    node = nodes[i]
    end, outside, total = node.first, 0, 0
    for at in range(node.first, node.first + node.elements):
        e = lists[at]
        if nodes[e].outside > 0:
            outside += nodes[e].outside
            total += e
            lists[end] = e
            end += 1
        else:
            nodes[e].degree = 0
    boundary = end
    for at in range(node.first + node.elements, node.first + node.length):
        j = lists[at]
        if nodes[j].weight > 0:
            outside += nodes[j].weight
            total += j
            lists[end] = j
            end += 1
    # There is room for the pivot: it, or an element that it absorbed, has just left the list.
    lists[end] = lists[boundary]
    lists[boundary] = p
    node.elements, node.length = boundary + 1 - node.first, end + 1 - node.first
    node.hash = total & (_HASHES - 1)
    return outside


@step
def _merge_twins(nodes: Records, lists: Ints, i: int, tag: int) -> int:
    """Merge variables with equal lists, along one chain of equal hashes."""
    while i != NONE and nodes[i].after != NONE:
        node = nodes[i]
        tag += 1
        for at in range(node.first, node.first + node.length):
            nodes[lists[at]].tag = tag
        last, j = i, node.after
        while j != NONE:
            other = nodes[j]
            same = other.length == node.length and other.stage == node.stage
            at = other.first
            while same and at < other.first + other.length:
                same = nodes[lists[at]].tag == tag
                at += 1
            if same:
                node.weight += other.weight
                other.weight, other.merged_into = 0, i
                nodes[last].after = other.after
            else:
                last = j
            j = other.after
        i = node.after
    return tag


@step
def _update_clique(nodes: Records, lists: Ints, by_hash: Ints, p: int, size: int) -> int:
    """Prune every member, and eliminate with the pivot those that add no fill."""
    pivot = nodes[p]
    for at in range(pivot.first, pivot.first + pivot.length):
        i = lists[at]
        node = nodes[i]
        outside = _prune(nodes, lists, p, i)
        if outside == 0 and node.stage == pivot.stage:
            size += node.weight
            node.weight, node.merged_into = 0, p
        else:
            node.degree = min(node.degree, outside)
            node.after = by_hash[node.hash]
            by_hash[node.hash] = i
    return size


@step
def _rescore_clique(
    nodes: Records, lists: Ints, by_score: Ints, p: int, lowest: int, total: int
) -> int:
    pivot = nodes[p]
    end = pivot.first
    for at in range(pivot.first, pivot.first + pivot.length):
        i = lists[at]
        node = nodes[i]
        if node.weight < 0:
            node.weight = -node.weight
            clique = pivot.degree - node.weight
            node.degree = min(node.degree + clique, total)
            node.score = _score(node.degree, clique, node.weight)
            lists[end] = i
            end += 1
            if node.stage == pivot.stage:
                _enlist(nodes, by_score, i)
                lowest = min(lowest, node.score)
    pivot.length = end - pivot.first
    return lowest


@kernel
def _eliminate(
    nodes: Records,
    lists: Ints,
    free: int,
    stage_start: Ints,
    members: Ints,
    by_score: Ints,
    by_hash: Ints,
    total: int,
) -> int:
    groups, tag = 0, 0
    for stage in range(len(stage_start) - 2):
        lowest, left = _SCORES, 0
        for at in range(stage_start[stage], stage_start[stage + 1]):
            node = nodes[members[at]]
            if node.weight > 0:
                _enlist(nodes, by_score, members[at])
                lowest = min(lowest, node.score)
                left += node.weight
        while left > 0:
            if free + len(nodes) > len(lists):
                return NONE
            while by_score[lowest] == NONE:
                lowest += 1
            p = by_score[lowest]
            _delist(nodes, by_score, p)
            pivot = nodes[p]
            left -= pivot.weight
            pivot.weight, pivot.group = 0, groups
            groups += 1
            size = _form_clique(nodes, lists, by_score, p, free)
            _measure_elements(nodes, lists, p)
            pivot.degree = _update_clique(nodes, lists, by_hash, p, size)
            left -= size - pivot.degree
            for at in range(pivot.first, pivot.first + pivot.length):
                node = nodes[lists[at]]
                if node.weight < 0 and by_hash[node.hash] != NONE:
                    tag = _merge_twins(nodes, lists, by_hash[node.hash], tag)
                    by_hash[node.hash] = NONE
            lowest = _rescore_clique(nodes, lists, by_score, p, lowest, total)
            free += pivot.length
    return groups


@kernel
def _read_groups(nodes: Records, stages: int, groups: int, group: Ints) -> None:
    for i in range(len(nodes)):
        root = i
        while nodes[root].merged_into != NONE:
            root = nodes[root].merged_into
        if root != i:
            nodes[i].merged_into = root
        is_dense = nodes[root].group == NONE and nodes[root].stage < stages
        group[i] = groups if is_dense else nodes[root].group
