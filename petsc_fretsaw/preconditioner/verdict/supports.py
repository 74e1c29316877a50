"""Loads on rows that set a displacement: a penalty's, or a support's that has moved."""

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.operators import times
from ..probe.null_motions import ROUNDING
from ..setup.preconditioner import Preconditioner


def lift(solver: Preconditioner, operator: PETSc.Mat, load: Floats) -> tuple[Floats | None, Floats]:
    """The motion of the supports, if any, and the load that is then left on the structure."""
    if solver.direct is not None:
        return None, load
    rows, stand_in = solver.supporting, solver.stand_in
    if not solver.team.any(load[rows].any()):
        return None, load
    moved = np.zeros(len(load))
    moved[rows] = load[rows] / solver.cycle.scale[rows]
    if stand_in.signs is not None:
        moved *= stand_in.signs
    if stand_in.zeroed is not None:
        stand_in.zeroed.impose(load[:, None], moved[:, None])
    left = load - times(operator, moved)
    left[rows] *= np.abs(left[rows]) > ROUNDING * np.abs(load[rows])  # or rounding would swamp it
    return moved, left
