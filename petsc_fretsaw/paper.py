"""The steps of Daitch and Spielman's paper, each usable alone. docs/paper.md has the map.

Sets of edges are boolean arrays over a graph's edges. Nothing here needs PETSc.
"""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import NONE, Flags, Floats, Ints
from .cuts.tree.copies import Copies
from .cuts.tree.augment import Augmentation, embed, low_congest_augment
from .cuts.tree.decompose import Decomposition, decompose_rooted
from .cuts.tree.embedding import Embedding, embed_bars
from .cuts.tree.fretsaw import fretsaw
from .cuts.tree.low_stretch import low_stretch, star_tree
from .cuts.tree.rooted import root_tree, tree_stretch
from .cuts.tree.trim import trim_order
from .errors import FretsawError
from .topology.faces import faces_of_triangles
from .topology.graph import Graph, graph_of
from .topology.rigidity import Rigidity, any_face_at, components, fans_per_joint, rigidity_of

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
    """Q for a truss given by its faces. They keep their numbers; their joints are sorted."""
    return rigidity_of(faces_of_triangles(np.asarray(triangles)))


def check_stiffly_connected(rigidity: Rigidity) -> None:
    """Raise a `FretsawError` that names a face or joint at which the definition fails."""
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
    return any_face_at(rigidity.faces, int(rigidity.faces.joints.max()) + 1)


def breadth_first_tree(graph: Graph) -> Flags:
    """From vertex 0, to compare `low_stretch` with."""
    edge = root_tree(graph, np.ones(len(graph.ends), bool)).edge
    return np.isin(np.arange(len(graph.ends)), edge[edge != NONE])


def decompose(graph: Graph, tree: Flags, eta: Floats, k: int) -> Decomposition:
    """Split the tree into at most `k` subtrees, by the weights `eta` of the graph's edges."""
    if k < 1:
        raise FretsawError(f"decompose needs k of at least 1, not {k}")
    return decompose_rooted(root_tree(graph, tree), graph.ends, eta, k)
