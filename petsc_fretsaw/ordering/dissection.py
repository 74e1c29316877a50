"""Nested dissection, by METIS."""

from importlib import import_module

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Ints, unset
from ..topology.graph import Graph


def dissect(graph: Graph, weight: Ints, outer: Flags) -> Ints:
    """Each node's turn; NONE for the outer ones. The graph must have no edge twice."""
    metis, inner = import_module("pymetis"), np.flatnonzero(~outer)
    present = np.ones(len(graph.neighbour), bool)
    links = sp.csr_matrix((present, graph.neighbour, graph.start), (graph.vertices,) * 2)
    if outer.any():
        links = links[inner][:, inner]
    start, neighbour, weights = (
        each.astype(metis.zero_copy_dtype())
        for each in (links.indptr, links.indices, weight[inner])
    )
    turn = unset(graph.vertices)
    turn[inner] = metis.nested_dissection(metis.CSRAdjacency(start, neighbour), vweights=weights)[1]
    return turn
