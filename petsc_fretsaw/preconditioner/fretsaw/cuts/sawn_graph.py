"""The pattern of B, which every way of cutting gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Flags, Floats, Ints, blank
from ....runtime.kernels.jit import step


class Edges(NamedTuple):
    ends: Ints  # the nodes at the coupling's higher and lower joint
    source: Ints  # the coupling that each copies
    share: Ints  # (edges, 2): its fraction of that coupling, as two bytes


@step
def put_edge(edges: Edges, at: int, high: int, low: int, source: int, here: int, total: int) -> int:
    """Returns the next free place."""
    k = np.uint32(at)
    edges.ends[k, 0], edges.ends[k, 1], edges.source[k] = high, low, source
    edges.share[k, 0], edges.share[k, 1] = here, total
    return at + 1


class SawnGraph(NamedTuple):
    """Node `i` is the original copy of local joint `i`; further copies follow."""

    edges: Edges
    joint: Ints  # per node
    portion: Floats  # per node: its share of the joint's remainder
    stage: Ints  # per node: when to eliminate it. Stage `stages` is left to the coarse solver
    stages: int
    cut: Flags  # per joint: it has several nodes, here or on other ranks, that move apart
    summed: Flags  # per joint: the diagonal of its nodes is summed from their links
    ties: int  # own joints that tie several pieces
    tie_copies: Ints = blank(0)  # the nodes of sawn ties, which a solve joins again


class Cuts(NamedTuple):
    """A choice of cuts that can still be mended, by flagging more joints as uncut."""

    uncut: Flags
    lay_out: Callable[[Flags], SawnGraph]
    remark: str = ""  # for -ksp_view
