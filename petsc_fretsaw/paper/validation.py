"""Checks of what a user passes to the paper's steps. Each returns it in the kernels' types."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FretsawError
from ..runtime.arrays import NONE, Flags, Ints
from ..runtime.graph import Graph, components, graph_of
from .augmentation import Augmentation
from .embedding import Embedding
from .faces import faces_of_triangles
from .rigidity import Rigidity, rigidity_of


def numbers(values: ArrayLike, count: int, what: str, least: int = 0) -> Ints:
    given = np.asarray(values)
    if given.size and given.dtype.kind not in "iuf":
        raise FretsawError(f"{what} must be whole numbers")
    bad = ~((given >= least) & (given < count) & (given == np.floor(given)))
    if bad.any():
        raise FretsawError(f"{what} must lie from {least} to {count - 1}, unlike {given[bad][0]}")
    return np.ascontiguousarray(given, np.int32)


def graph_on(vertices: int, ends: ArrayLike) -> Graph:
    if not 0 <= vertices < 2**31 - 1 or np.size(ends) >= 2**31 or np.size(ends) % 2:
        raise FretsawError("a graph needs under 2^31 vertices, and under 2^30 edges of two each")
    return graph_of(vertices, numbers(ends, vertices, "the ends of the edges"))


def graph(given: Graph) -> Graph:
    return graph_on(given.vertices, given.ends)


def rigidity(given: Rigidity) -> Rigidity:
    made = rigidity_of(faces_of_triangles(np.asarray(given.faces.joints)))
    if not np.array_equal(made.graph.ends, given.graph.ends):
        raise FretsawError("the graph is not that of these faces: take both from rigidity_graph")
    return made


def edge_set(flags: ArrayLike, graph: Graph) -> Flags:
    given = np.asarray(flags)
    if given.shape != (len(graph.ends),) or not np.isin(given, (0, 1)).all():
        raise FretsawError(f"a set of edges needs a boolean for each of the {len(graph.ends)}")
    return np.ascontiguousarray(given, bool)


def spanning(flags: ArrayLike, graph: Graph) -> Flags:
    tree = edge_set(flags, graph)
    piece = components(graph.vertices, graph.ends[tree])[graph.ends]
    if (piece[:, 0] != piece[:, 1]).any():
        raise FretsawError("the tree does not span the graph: take it from low_stretch")
    return tree


def tau(faces: ArrayLike, rigidity: Rigidity) -> Ints:
    joints = rigidity.faces.joints
    given = numbers(faces, len(joints), "the faces in tau", NONE)
    placed = np.flatnonzero(given.ravel() != NONE)
    if (
        given.ndim != 1
        or len(given) <= joints.max()
        or not (joints[given[placed]] == placed[:, None]).any(axis=1).all()
    ):
        raise FretsawError("tau must give, for each joint, a face at that joint: see paper.tau")
    return given


def paths(psi: Embedding, graph: Graph) -> Embedding:
    pairs = numbers(psi.pairs, graph.vertices, "the ends of the paths")
    edges, start = numbers(psi.edges, len(graph.ends), "the paths' edges"), np.asarray(psi.start)
    fits = pairs.shape == (len(start) - 1, 2) and start[0] == 0 and start[-1] == len(edges)
    if not fits or (np.diff(start) < 0).any():
        raise FretsawError("the embedding's starts do not divide its edges among its pairs")
    piece = components(graph.vertices, graph.ends)
    if (piece[graph.ends[edges, 0]] != np.repeat(piece[pairs[:, 0]], np.diff(start))).any():
        raise FretsawError("a path has an edge that its pair cannot reach: see embed_bars")
    return Embedding(pairs, start.astype(np.int64), edges)


def augmentation(given: Augmentation, graph: Graph) -> Augmentation:
    bridge = numbers(given.bridge, len(graph.ends), "the bridges", NONE)
    piece = components(graph.vertices, graph.ends)[graph.ends[:, 0]]
    fits = bridge.shape == piece.shape and np.shape(given.pieces.home) == (graph.vertices,)
    if not fits or (piece[bridge] != piece)[bridge != NONE].any():
        raise FretsawError("the augmentation is not of this graph: see low_congest_augment")
    return given._replace(bridge=bridge)
