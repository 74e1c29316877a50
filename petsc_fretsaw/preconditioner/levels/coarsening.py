"""The way from one level to the next, which does not change with the matrix's values."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import NONE, Flags, Floats
from ..links.continuum import Continuum
from ..matrix.blocks import Part
from ..matrix.rows import Rows
from .clusters import NO_CLUSTERS, Clusters, add_strong_clusters
from .corners import find_corners
from .interpolation import Interpolation, Parents
from .lines import find_lines
from .thinning import find_followers

LINES, CORNERS, THINNED = "lines through flat elements", "corners of elements", "thinned joints"
_LEAST_DROPPED = 0.4  # of the joints: a level that drops fewer costs more than it saves


class Coarsening(NamedTuple):
    kind: str  # in words
    transfer: Interpolation
    points: Floats  # of the local joints below
    clusters: Clusters  # which the sweep above must take whole
    widening: float  # how many times as many joints a separator has above as below
    continuum: Continuum | None = None  # of the level below, if no later matrix need renew it


def by_elements(part: Part, rows: Rows, points: Floats, cleanup: ExitStack) -> Coarsening | None:
    """Lines go first: the corners of flat elements would lock. Collective."""
    parents, lines = find_lines(part, rows.present, points, _is_free(rows))
    kind, widening = LINES, _shrinking(part, rows, parents)
    if not widening:
        parents, kind = find_corners(part, rows.present, points, _is_free(rows)), CORNERS
        widening = _shrinking(part, rows, parents) ** (1 - 1 / part.b)
    if not widening:
        return None
    transfer = Interpolation(part, parents, cleanup)
    clusters = add_strong_clusters(part, lines)
    return Coarsening(kind, transfer, transfer.of_kept(points), clusters, widening)


def by_thinning(part: Part, rows: Rows, points: Floats, cleanup: ExitStack) -> Coarsening | None:
    """Collective."""
    # A support by a penalty must not be spread over parents, whose own stiffness it would swamp.
    free, held = ~(rows.coupled & rows.supporting).any(axis=1), rows.is_held
    parents = find_followers(part, points, free, held)
    if not (shrinking := _shrinking(part, rows, parents)):
        return None
    transfer = Interpolation(part, parents, cleanup)
    clusters = add_strong_clusters(part, NO_CLUSTERS)
    # A separator is also thicker where a joint has more links.
    links = (each.joints.team.sum(len(each.blocks.column)) for each in (part, transfer.part))
    thickening = (next(links) / max(next(links), 1) / shrinking) ** (1 / part.b)
    return Coarsening(
        THINNED,
        transfer,
        transfer.of_kept(points),
        clusters,
        shrinking ** (1 - 1 / part.b) * thickening,
    )


def _is_free(rows: Rows) -> Flags:
    return np.all(rows.coupled & ~rows.supporting, axis=1)


def _shrinking(part: Part, rows: Rows, parents: Parents) -> float:
    """How many times fewer the joints become; 0 if that is not worth a level."""
    joints = part.joints.count(rows.coupled.any(axis=1))
    first, halo = parents.ids[:, 0], part.joints
    dropped = halo.team.sum(
        np.count_nonzero((first != halo.ids()[halo.ghosts :]) & (first != NONE))
    )
    return joints / max(joints - dropped, 1) if dropped > _LEAST_DROPPED * joints else 0
