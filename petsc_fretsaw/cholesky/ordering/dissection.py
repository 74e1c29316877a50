"""Nested dissection: by METIS, or without it by breadth-first levels."""

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Flags, Ints, unset
from ...runtime.graph import Graph
from ...runtime.metis import metis as load_metis
from .levels import dissect_by_levels
from .minimum_fill import minimum_fill


def dissect(graph: Graph, weight: Ints, outer: Flags) -> Ints:
    """Each node's turn; NONE for the outer ones. The graph must have no edge twice."""
    metis, inner = load_metis(), np.flatnonzero(~outer)
    if metis is None:
        stage = dissect_by_levels(graph, outer)[0]
        return minimum_fill(graph, weight, stage, int(stage[inner].max(initial=-1)) + 1)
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
