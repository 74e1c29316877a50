"""Rigid-body modes from the DM of a matrix or a PC, for programs that attach none."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.native import coordinates_of, plex_rigid_body
from ...runtime.ranks.operators import owned
from ...runtime.ranks.team import Team
from .modes import modes_of, vectors_of


def mesh_modes(matrix: PETSc.Mat, pc: PETSc.PC, team: Team) -> Floats | None:
    """On the own rows, if those are just the displacements of a DMDA or a DMPlex. Collective."""
    with ExitStack() as cleanup:
        for dm in (owned(cleanup, each.getDM()) for each in (matrix, pc)):
            if dm.handle and dm.getType() in ("da", "plex"):
                modes = _of_mesh(dm, matrix.getLocalSize()[0], team, cleanup)
                if modes is not None:
                    return modes
    return None


def _of_mesh(dm: PETSc.DM, rows: int, team: Team, cleanup: ExitStack) -> Floats | None:
    dimension, coordinates = dm.getCoordinateDim(), coordinates_of(dm)
    whole, local = owned(cleanup, dm.createGlobalVec()), owned(cleanup, dm.createLocalVec())
    if team.any(coordinates is None or whole.getLocalSize() != rows) or dimension not in (2, 3):
        return None
    assert coordinates is not None
    if team.any(len(coordinates) != local.getLocalSize()):  # not all joints are vertices
        is_elastic = dm.getType() == "plex" and dm.getNumFields() == 1
        return vectors_of(space) if is_elastic and (space := plex_rigid_body(dm)) else None
    modes = modes_of(coordinates.reshape(-1, dimension), dimension)
    own = np.empty((rows, modes.shape[2]))
    for column in range(modes.shape[2]):  # this leaves out the rows of supports, and the ghosts
        local.array_w[:] = modes[:, :, column].ravel()
        dm.localToGlobal(local, whole)
        own[:, column] = whole.array_r
    return own
