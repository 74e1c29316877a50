"""The steps of Daitch and Spielman's paper, each usable alone. docs/paper.md has the map.

Nothing here needs PETSc. Each function checks its indices, as the compiled steps behind it do not.
These arguments mean the same throughout:

    rigidity        from `rigidity_graph`
    graph           from `graph_of`, or a rigidity's `graph`
    tree, subgraph  a boolean for each of the graph's edges
    tau             a face at each joint, as from `tau`
    psi             from `embed_bars`
    augmentation    from `low_congest_augment`
    copies          from `fretsaw`
"""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FretsawError
from ..runtime.arrays import NONE, Flags, Floats, Ints
from ..runtime.graph import Graph, components
from . import augmentation as augment
from . import embedding, rooted, sawing, trim, validation
from . import low_stretch_tree as stars
from .augmentation import Augmentation
from .copies import Copies
from .decomposition import Decomposition, decompose_rooted
from .embedding import Embedding
from .faces import faces_of_triangles
from .rigidity import Rigidity, any_face_at, fans_per_joint, rigidity_of

__all__ = [
    "Augmentation",
    "Copies",
    "Decomposition",
    "Embedding",
    "Graph",
    "Rigidity",
    "breadth_first_tree",
    "check_stiffly_connected",
    "decompose",
    "embed",
    "embed_bars",
    "fretsaw",
    "graph_of",
    "low_congest_augment",
    "low_stretch",
    "rigidity_graph",
    "star_tree",
    "tau",
    "tree_stretch",
    "trim_order",
]


def rigidity_graph(triangles: ArrayLike) -> Rigidity:
    """Q for `triangles`, rows of three joints. Faces keep their numbers; joints are sorted."""
    return rigidity_of(faces_of_triangles(np.asarray(triangles)))


def check_stiffly_connected(rigidity: Rigidity) -> None:
    """Raise a `FretsawError` that names a face or joint at which the definition fails."""
    rigidity = validation.rigidity(rigidity)
    piece = components(rigidity.graph.vertices, rigidity.graph.ends)
    if piece.any():
        raise FretsawError(
            f"not stiffly connected: no chain of shared bars leads from face 0 to face"
            f" {np.flatnonzero(piece)[0]}. Add a face that joins the two parts"
        )
    fans = fans_per_joint(rigidity, int(rigidity.faces.joints.max()) + 1)
    for joint in np.flatnonzero(fans != 1)[:1]:
        state = f"its faces form {fans[joint]} separate fans" if fans[joint] else "it is in no face"
        raise FretsawError(f"not stiffly connected at joint {joint}: {state}. Add a face there")


def tau(rigidity: Rigidity) -> Ints:
    """A face at each joint."""
    rigidity = validation.rigidity(rigidity)
    return any_face_at(rigidity.faces, int(rigidity.faces.joints.max()) + 1)


def breadth_first_tree(graph: Graph) -> Flags:
    """From vertex 0, to compare `low_stretch` with."""
    edge = rooted.root_tree(validation.graph(graph), np.ones(len(graph.ends), bool)).edge
    return np.isin(np.arange(len(graph.ends)), edge[edge != NONE])


def decompose(graph: Graph, tree: Flags, eta: Floats, k: int) -> Decomposition:
    """Split the tree into at most `k` subtrees, by the weights `eta` of the graph's edges."""
    if k < 1:
        raise FretsawError(f"decompose needs k of at least 1, not {k}")
    graph = validation.graph(graph)
    weights = np.asarray(eta, float)
    if weights.shape != (len(graph.ends),):
        raise FretsawError(f"eta needs a weight for each of the {len(graph.ends)} edges")
    spanned = rooted.root_tree(graph, validation.edge_set(tree, graph))
    return decompose_rooted(spanned, graph.ends, weights, k)


def graph_of(vertices: int, ends: ArrayLike) -> Graph:
    """The graph on `vertices` vertices whose edges are the rows of `ends`."""
    return validation.graph_on(vertices, ends)


def low_stretch(graph: Graph) -> Flags:
    """LowStretch: which edges form the tree; a forest if the graph is not connected."""
    return stars.low_stretch(validation.graph(graph))


def star_tree(graph: Graph, epsilon: float) -> Flags:
    """One recursive star decomposition. A split lengthens a radius by `1 + epsilon` at most."""
    if not 0 < epsilon < np.inf:
        raise FretsawError(f"epsilon must be positive and finite, not {epsilon}")
    return stars.star_tree(validation.graph(graph), float(epsilon))


def tree_stretch(graph: Graph, tree: Flags) -> Ints:
    """|T(e)| for each edge. The sum is the paper's str(T)."""
    return rooted.tree_stretch(validation.graph(graph), validation.edge_set(tree, graph))


def embed_bars(rigidity: Rigidity, tau: Ints) -> Embedding:
    """Z and psi: for each bar (i, j), a path from tau(i) around i to the bar, and around j on."""
    rigidity = validation.rigidity(rigidity)
    return embedding.embed_bars(rigidity, validation.tau(tau, rigidity))


def low_congest_augment(graph: Graph, tree: Flags, psi: Embedding, k: int) -> Augmentation:
    """At most `k` edges that give the pairs of `psi` short, uncrowded paths, with the tree."""
    graph = validation.graph(graph)
    tree, psi = validation.edge_set(tree, graph), validation.paths(psi, graph)
    return augment.low_congest_augment(graph, tree, psi, k)


def embed(graph: Graph, tree: Flags, psi: Embedding, augmentation: Augmentation) -> Embedding:
    """pi: each edge of psi's paths goes through the tree and its bridge; loops are erased."""
    graph = validation.graph(graph)
    tree, psi = validation.spanning(tree, graph), validation.paths(psi, graph)
    return augment.embed(graph, tree, psi, validation.augmentation(augmentation, graph))


def fretsaw(rigidity: Rigidity, subgraph: Flags, tau: Ints) -> Copies:
    """Face `f` of the extension is `corners[f]`, so rho is the identity; pi is `joint`."""
    rigidity = validation.rigidity(rigidity)
    subgraph = validation.edge_set(subgraph, rigidity.graph)
    return sawing.fretsaw(rigidity, subgraph, validation.tau(tau, rigidity))


def trim_order(graph: Graph, subgraph: Flags, copies: Copies, anchored: Flags) -> Ints:
    """Per copy, its turn; -1 for the few that remain. `anchored` faces, the paper's T_S, stay."""
    graph = validation.graph(graph)
    corners = validation.numbers(copies.corners, len(copies.joint), "the copies at the corners")
    if corners.shape != (graph.vertices, 3) or np.shape(anchored) != (graph.vertices,):
        raise FretsawError(f"copies and anchored must each cover the {graph.vertices} faces")
    subgraph, copies = validation.edge_set(subgraph, graph), copies._replace(corners=corners)
    return trim.trim_order(graph, subgraph, copies, np.asarray(anchored, bool))
