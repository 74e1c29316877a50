"""Frames and continua, as a finite-element program would assemble them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...preconditioner.matrix.modes import modes_of
from ...runtime.arrays import Flags, Floats, Ints
from ..model.assembly import attach_rigid_modes, bar_axes, own_joints, to_petsc
from .plane import triangulation
from .shapes import (
    Random,
    body_centred,
    density,
    edges_of,
    grid,
    held_and_loaded,
    shaken_tetrahedra,
    within,
)

_POISSON = 0.3
Elements = tuple[Floats, Ints, Floats]  # the joints' places, each element's joints, its matrix


@dataclass(frozen=True)
class Structure:
    """Made by `gallery.structure`."""

    joints: Floats
    elements: Ints
    matrices: Floats  # of the elements, joint by joint
    held: Flags  # per joint
    loads: Floats  # per joint, on its translations

    def assemble(self, comm: Any = None) -> tuple[PETSc.Mat, PETSc.Vec]:
        """As `Truss.assemble`. Collective."""
        comm = PETSc.COMM_WORLD if comm is None else PETSc.Comm(comm)
        own, b = (
            own_joints(len(self.joints), comm),
            self.matrices.shape[1] // self.elements.shape[1],
        )
        dofs = (b * self.elements[:, :, None] + np.arange(b)).astype(np.int32)
        dofs = dofs.reshape(len(dofs), -1)
        places = (
            np.repeat(dofs, dofs.shape[1], axis=1).ravel(),
            np.tile(dofs, dofs.shape[1]).ravel(),
        )
        rows = sp.csr_matrix((self.matrices.ravel(), places))[b * own.start : b * own.stop]
        matrix, mine = to_petsc(rows, comm, b), slice(own.start, own.stop)
        held = b * own.start + np.flatnonzero(np.repeat(self.held[mine], b))
        matrix.zeroRowsColumns(held.astype(PETSc.IntType))
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        attach_rigid_modes(matrix, self.joints[mine])
        load = matrix.createVecLeft()
        load.array_w[:] = np.pad(self.loads[mine], ((0, 0), (0, b - self.loads.shape[1]))).ravel()
        return matrix, load


def make_structure(name: str, joints: int, random: Random) -> Structure:
    points, elements, matrices = BUILDERS[name](joints, random)
    stiffest = np.zeros(len(points))
    np.maximum.at(stiffest, elements, np.trace(matrices, axis1=1, axis2=2)[:, None])
    return Structure(points, elements, matrices, *held_and_loaded(points, stiffest, random))


def _elastic(gradients: Floats, weights: Floats) -> Floats:
    """With a shear modulus of 1, from gradients (elements, points, joints, dimension)."""
    count, _, joints, dimension = gradients.shape
    flat = gradients.reshape(count, -1, joints * dimension)
    pairs = (flat * weights[:, :, None]).swapaxes(1, 2) @ flat
    pairs = pairs.reshape(count, joints, dimension, joints, dimension)
    matrices = 2 * _POISSON / (1 - 2 * _POISSON) * pairs + pairs.swapaxes(2, 4)
    along = np.trace(pairs, axis1=2, axis2=4)
    for axis in range(dimension):
        matrices[:, :, axis, :, axis] += along
    return matrices.reshape(count, joints * dimension, -1)


def _barycentric(points: Floats, simplices: Ints) -> tuple[Floats, Floats]:
    """The gradients of a simplex's coordinates, and its size."""
    spans = points[simplices[:, 1:]] - points[simplices[:, :1]]
    later = np.linalg.inv(spans).swapaxes(1, 2)
    gradients = np.concatenate([-later.sum(axis=1, keepdims=True), later], axis=1)
    return gradients[:, None], np.abs(np.linalg.det(spans))[:, None]


def _linear(points: Floats, simplices: Ints) -> Elements:
    return points, simplices, _elastic(*_barycentric(points, simplices))


def _in_rows(points: Floats, elements: Ints, matrices: Floats) -> Elements:
    order = np.lexsort((points[:, 0], np.round(2 * points[:, 1])))
    return points[order], np.argsort(order)[elements], matrices


def _quadratic(joints: int, random: Random) -> Elements:
    points, faces = triangulation("irregular", joints // 4, random)
    (edges, number), (linear, size) = edges_of(faces), _barycentric(points, faces)
    at, (i, j) = (1 + 3 * np.eye(3))[:, :, None] / 6, np.triu_indices(3, 1)
    middle = 4 * (at[:, i] * linear[:, :, j] + at[:, j] * linear[:, :, i])
    gradients = np.concatenate([(4 * at - 1) * linear, middle], axis=2)
    nodes = np.r_[points, points[edges].mean(axis=1)], np.c_[faces, number + len(points)]
    return _in_rows(*nodes, _elastic(gradients, size * np.ones(3) / 3))


def _optimised(joints: int, random: Random, dimension: int, member: float) -> Elements:
    side = max(3, round(joints ** (1 / dimension)))
    points, corners = grid([side] * dimension), grid([2] * dimension)
    first = np.flatnonzero(points.max(axis=1) < side - 1)
    offsets = np.ravel_multi_index(tuple(corners.T.astype(int)), [side] * dimension)
    signs = 2 * corners - 1
    factors = (1 + signs[:, None] * signs / 3**0.5) / 2  # at Gauss's points, along each axis
    gradients = factors.prod(axis=2, keepdims=True) / factors * signs
    unit = _elastic(gradients[None], np.full((1, len(corners)), 1 / len(corners)))
    modulus = 1e-9 + density(points[first] + 0.5, random, member) ** 3
    return points, first[:, None] + offsets, modulus[:, None, None] * unit


def _beams(points: Floats, ends: Ints, radius: float) -> Elements:
    """Round, with EA = 1. They resist the gap between their halves, if each moved with its end."""
    (axis, length), dimension = bar_axes(points, ends), points.shape[1]
    b, bending = 3 * (dimension - 1), radius**2 / 4
    half = axis * length[:, None] / 2
    gap = np.concatenate([-modes_of(half, b), modes_of(-half, b)], axis=2)
    along, length = axis[:, :, None] * axis[:, None, :], length[:, None, None]
    law = np.zeros((len(ends), b, b))
    law[:, :dimension, :dimension] = along + 12 * bending / length**2 * (np.eye(dimension) - along)
    twisting = along * (1 / (1 + _POISSON) - 1) if dimension == 3 else 0
    law[:, dimension:, dimension:] = bending * (np.eye(b - dimension) + twisting)
    return points, ends, gap.swapaxes(1, 2) @ (law / length) @ gap


def _welded(joints: int, random: Random) -> Elements:
    points, faces = triangulation("irregular", joints, random)
    return _beams(points, edges_of(faces)[0], 0.03)


def _honeycomb(joints: int, random: Random) -> Elements:
    points, faces = triangulation("irregular", joints // 2, random)
    side = edges_of(faces)[1].ravel()
    order = np.argsort(side, kind="stable")
    inner = np.flatnonzero(side[order[1:]] == side[order[:-1]])
    return _in_rows(
        *_beams(points[faces].mean(axis=1), np.c_[order[inner], order[inner + 1]] // 3, 0.02)
    )


def _strut(joints: int, _: Random) -> Elements:
    points = body_centred(joints)
    return _beams(points, within(points, 0.9), 0.03)


BUILDERS = {
    "simp": lambda joints, random: _optimised(joints, random, 2, 24),
    "plate": lambda joints, random: _linear(*triangulation("irregular", joints, random)),
    "quadratic": _quadratic,
    "welded": _welded,
    "honeycomb": _honeycomb,
    "solid": lambda joints, random: _linear(*shaken_tetrahedra(joints, random)),
    "bracket": lambda joints, random: _optimised(joints, random, 3, 12),
    "strut": _strut,
}
