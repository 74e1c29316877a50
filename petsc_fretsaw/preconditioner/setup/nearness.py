"""How near the nearby truss is, by the energies of uniform strains in some of the patches.

For u = E x, the links at a patch's joints have the energy -1/2 sum (u_i - u_j)^T A_ij (u_i - u_j),
and its bars have 1/2 sum k (t . (u_i - u_j))^2. Both are forms in the entries of E. The spread of
their ratio bounds the condition number from below: it is a^2 on elements of aspect a, and about
1 / (1 - 2 nu) in rubber. No sweep lowers it, since such motions are smooth.
"""

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.tiles import (
    ONE,
    Size,
    accumulate,
    entry,
    index_at,
    inner,
    load,
    size_of,
    transpose,
    zeros,
)
from ..cuts.patch.patches import Network
from ..links.record import link_size
from ..matrix.blocks import Blocks
from ..methods.problem import Problem

_PATCHES = 100  # that are looked at, on a rank
_LEAST_JOINTS = 20  # of a patch: fewer are mostly on the surface, where the sum above is rough
_SHARE = 0.9  # of the patches lie below the spread that counts. A few bad ones cost few iterations


def truss_spread(problem: Problem) -> float:
    """1 for a matrix that is its own truss. Collective."""
    continuum, rows, b = problem.reading.continuum, problem.reading.rows, problem.part.b
    if continuum is None:
        return 1.0
    patches = problem.partition().patches()
    # These joints have all their links here, and no support takes any away.
    is_inside = ~problem.halo.shared() & ~continuum.penalised & (np.diff(patches.start) > 0)
    is_inside &= (continuum.springs < 0.01 * rows.scale).all(axis=1)
    joints, stride = np.flatnonzero(is_inside), patches.cells // _PATCHES + 1
    patch = patches.patch[patches.start[joints]]
    joints, patch = joints[patch % stride == 0], patch[patch % stride == 0] // stride

    first, second = np.triu_indices(b)
    strains = np.zeros((b, b, len(first)))  # by the axis of a span: the motions that it gives
    strains[first, second, range(len(first))] = strains[second, first, range(len(first))] = 1
    true, truss = np.zeros((2, _PATCHES, len(first), len(first)))
    given = problem.part.blocks, problem.partition().network(), continuum.points, strains
    _sum_energies(*given, joints, patch, size_of(len(first)), true, truss)

    values, vectors = np.linalg.eigh(truss)
    kept = (np.bincount(patch, minlength=_PATCHES) >= _LEAST_JOINTS) & (values[:, 0] > 0)
    scaled = vectors[kept] / np.sqrt(values[kept, None])
    ratios = np.abs(
        np.linalg.eigvalsh(scaled.swapaxes(1, 2) @ (true + true.swapaxes(1, 2))[kept] @ scaled)
    )
    spreads = ratios.max(axis=1) / np.maximum(ratios.min(axis=1), 1e-12 * ratios.max(axis=1))
    spreads = np.concatenate(problem.team.gather(spreads))
    return float(np.quantile(spreads, _SHARE)) if len(spreads) else 1.0


@kernel
def _sum_energies(
    blocks: Blocks,
    network: Network,
    points: Floats,
    strains: Floats,
    joints: Ints,
    patch: Ints,
    s: Size,
    true: Floats,
    truss: Floats,
) -> None:
    b, graph = blocks.b, network.graph
    for k in range(len(joints)):
        i, of_links, of_bars = joints[k], zeros(s, s), zeros(s, s)
        for slot in range(index_at(graph.start, i), index_at(graph.start, i + 1)):
            span = load(points, index_at(graph.neighbour, slot), b, ONE) - load(points, i, b, ONE)
            coupling, moved = index_at(network.coupling, index_at(graph.edge, slot)), zeros(b, s)
            for axis in range(len(b)):
                moved = moved + load(strains, axis, b, s) * entry(span, axis, 0)
            of_links = of_links - transpose(moved) @ (
                load(blocks.couplings, coupling, b, b) @ moved
            )
            stretch = transpose(span) @ moved
            stiffness = (
                link_size(blocks, coupling) / inner(span, span) if inner(span, span) else 0.0
            )
            of_bars = of_bars + (transpose(stretch) * stiffness) @ stretch
        accumulate(true, patch[k], of_links)
        accumulate(truss, patch[k], of_bars)
