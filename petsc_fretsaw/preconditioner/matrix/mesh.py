"""Rigid-body modes from the DM of a matrix or a PC, for programs that attach none."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats, Ints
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
    is_grid = dm.getType() == "da"
    dimension, coordinates = dm.getCoordinateDim(), coordinates_of(dm, with_ghosts=not is_grid)
    whole, local = owned(cleanup, dm.createGlobalVec()), owned(cleanup, dm.createLocalVec())
    if team.any(coordinates is None or whole.getLocalSize() != rows) or dimension not in (2, 3):
        return None
    assert coordinates is not None
    if team.any(len(coordinates) != (whole if is_grid else local).getLocalSize()):
        is_elastic = not is_grid and dm.getNumFields() == 1  # not all joints are vertices
        return vectors_of(space) if is_elastic and (space := plex_rigid_body(dm)) else None
    modes = modes_of(coordinates.reshape(-1, dimension), dimension)
    if is_grid:
        return modes.reshape(rows, modes.shape[2])
    local_section = dm.getLocalSection() if hasattr(dm, "getLocalSection") else dm.getSection()
    sections = (owned(cleanup, each) for each in (dm.getCoordinateSection(), local_section))
    of_coordinates, of_rows = (_vertex_order(dm, each, cleanup) for each in sections)
    modes = modes[np.argsort(of_coordinates)[of_rows]]
    own = np.empty((rows, modes.shape[2]))
    for column in range(modes.shape[2]):  # this leaves out the rows of supports, and the ghosts
        local.array_w[:] = modes[:, :, column].ravel()
        dm.localToGlobal(local, whole)
        own[:, column] = whole.array_r
    return own


def _vertex_order(dm: PETSc.DM, section: PETSc.Section, cleanup: ExitStack) -> Ints:
    """The vertices of a DMPlex, from 0, as a section lays them out."""
    (first, end), permutation = dm.getDepthStratum(0), section.getPermutation()
    if not permutation:
        return np.arange(end - first)
    points = section.getChart()[0] + owned(cleanup, permutation).getIndices()
    return points[(first <= points) & (points < end)] - first
