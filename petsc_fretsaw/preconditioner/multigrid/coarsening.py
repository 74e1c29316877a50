"""The way from one level to the next, which does not change with the matrix's values."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import NONE
from .coarseners.coarsener import Coarsener, Fine, Vectors
from .coarseners.corners import find_corners
from .coarseners.lines import find_lines
from .coarseners.splitting import find_followers
from .smoothers.clusters import NO_CLUSTERS, Clusters, add_strong_clusters
from .transfer.interpolation import Interpolation, Parents

LINES = Coarsener("lines through flat elements", find_lines, shrinks_all_axes=False)
CORNERS = Coarsener("corners of elements", find_corners)
SPLITTING = Coarsener("thinned joints", find_followers)
OF_ELEMENTS = LINES, CORNERS  # lines go first: the corners of flat elements would lock
_LEAST_DROPPED = 0.4  # of the joints: a level that drops fewer costs more than it saves


class Coarsening(NamedTuple):
    coarsener: Coarsener
    transfer: Interpolation
    vectors: Vectors  # of the local joints below
    clusters: Clusters  # which the sweep above must take whole
    widening: float  # how many times as many joints a separator has above as below
    is_guess: bool  # see `Choice`


def coarsen(fine: Fine, coarseners: tuple[Coarsener, ...], cleanup: ExitStack) -> Coarsening | None:
    """By the first that drops enough joints. The clusters of any before it stay. Collective."""
    part, clusters = fine.part, NO_CLUSTERS
    for coarsener in coarseners:
        choice = coarsener.choose(fine)
        clusters = choice.clusters if len(choice.clusters.joints) else clusters
        if shrinking := _shrinking(fine, choice.parents):
            break
    else:
        return None
    transfer = Interpolation(part, choice.parents, cleanup, fine.translations)
    widening = shrinking ** (1 - coarsener.shrinks_all_axes / fine.dimension)
    if coarsener is SPLITTING:  # a separator is also thicker where a joint has more links
        above, below = (part.joints.team.sum(len(p.blocks.column)) for p in (part, transfer.part))
        widening *= (above / max(below, 1) / shrinking) ** (1 / fine.dimension)
    vectors = fine.vectors._replace(fields=transfer.of_kept(fine.vectors.fields))
    if fine.is_mesh:  # in a lattice they cost more than they save
        clusters = add_strong_clusters(part, clusters)
    return Coarsening(coarsener, transfer, vectors, clusters, widening, choice.is_guess)


def _shrinking(fine: Fine, parents: Parents) -> float:
    """How many times fewer the joints become; 0 if that is not worth a level."""
    first, halo = parents.ids[:, 0], fine.part.joints
    joints = halo.count(fine.rows.coupled.any(axis=1))
    is_dropped = (first != halo.ids()[halo.ghosts :]) & (first != NONE)
    dropped = halo.team.sum(np.count_nonzero(is_dropped))
    return joints / max(joints - dropped, 1) if dropped > _LEAST_DROPPED * joints else 0
