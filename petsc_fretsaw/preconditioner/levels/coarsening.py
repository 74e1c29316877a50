"""The way from one level to the next, which does not change with the matrix's values."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats
from ..matrix.blocks import Part
from ..matrix.rows import Rows
from .clusters import Clusters, add_strong_clusters
from .corners import find_corners
from .interpolation import Interpolation, Parents
from .lines import find_lines

_LEAST_DROPPED = 0.4  # of the joints: a level that drops fewer costs more than it saves


class Coarsening(NamedTuple):
    kind: str  # in words
    transfer: Interpolation
    points: Floats  # of the local joints below
    clusters: Clusters  # which the sweep above must take whole
    widening: float  # how many times as many joints a separator has above as below


def by_elements(part: Part, rows: Rows, points: Floats, cleanup: ExitStack) -> Coarsening | None:
    """Lines go first: the corners of flat elements would lock. Collective."""
    given = part, rows.present, points, (rows.coupled & ~rows.supporting).all(axis=1)
    parents, lines = find_lines(*given)
    kind, widening = "lines through flat elements", _shrinking(part, rows, parents)
    if not widening:
        parents, kind = find_corners(*given), "corners of elements"
        widening = _shrinking(part, rows, parents) ** (1 - 1 / part.b)
    if not widening:
        return None
    transfer = Interpolation(part, parents, cleanup)
    clusters = add_strong_clusters(part, lines)
    return Coarsening(kind, transfer, transfer.of_kept(points), clusters, widening)


def _shrinking(part: Part, rows: Rows, parents: Parents) -> float:
    """How many times fewer the joints become; 0 if that is not worth a level."""
    joints = part.joints.count(rows.coupled.any(axis=1))
    dropped = part.joints.team.sum(np.count_nonzero(parents.weights[:, 1]))
    return joints / (joints - dropped) if dropped > _LEAST_DROPPED * joints else 0
