"""Frames and continua, as a finite-element program would assemble them."""

from collections.abc import Callable

import numpy as np

from ...preconditioner.matrix.modes import modes_of
from ...runtime.arrays import Floats, Ints
from ..model.assembly import bar_axes
from .integration import (
    POISSON,
    Elements,
    brick_gradients,
    elastic,
    linear_simplices,
    quadratic_simplices,
)
from .plane import triangulation
from .shapes import (
    Random,
    body_centred,
    density,
    edges_of,
    face_centred,
    grid,
    shaken_tetrahedra,
    within,
)


def _in_rows(points: Floats, elements: Ints, matrices: Floats) -> Elements:
    order = np.lexsort((points[:, 0], np.round(2 * points[:, 1])))
    return points[order], np.argsort(order)[elements], matrices


def _quadratic(joints: int, random: Random) -> Elements:
    return _in_rows(*quadratic_simplices(*triangulation("irregular", joints // 4, random)))


def _optimised(joints: int, random: Random, dimension: int, member: float) -> Elements:
    side = max(3, round(joints ** (1 / dimension)))
    points, corners = grid([side] * dimension), grid([2] * dimension)
    first = np.flatnonzero(points.max(axis=1) < side - 1)
    offsets = np.ravel_multi_index(tuple(corners.T.astype(int)), [side] * dimension)
    unit = elastic(*brick_gradients(corners[None]))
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
    twisting = along * (1 / (1 + POISSON) - 1) if dimension == 3 else 0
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


def _lattice(points: Floats, reach: float, radius: float) -> Elements:
    return _beams(points, within(points, reach), radius)


def _foam(joints: int, random: Random) -> Elements:
    """A joint in each tetrahedron, and a beam through each face."""
    points, cells = shaken_tetrahedra(joints // 5, random)
    faces = np.concatenate([np.delete(np.sort(cells), k, axis=1) for k in range(4)])
    order = np.lexsort(faces.T)
    inner = np.flatnonzero(~np.diff(faces[order], axis=0).any(axis=1))
    ends = np.c_[order[inner], order[inner + 1]] % len(cells)
    return _beams(points[cells].mean(axis=1), ends, 0.04)


BUILDERS: dict[str, Callable[[int, Random], Elements]] = {
    "simp": lambda joints, random: _optimised(joints, random, 2, 24),
    "plate": lambda joints, random: linear_simplices(*triangulation("irregular", joints, random)),
    "quadratic": _quadratic,
    "welded": _welded,
    "honeycomb": _honeycomb,
    "solid": lambda joints, random: linear_simplices(*shaken_tetrahedra(joints, random)),
    "bracket": lambda joints, random: _optimised(joints, random, 3, 12),
    "printed": lambda joints, _: _lattice(face_centred(joints), 1.01, 0.08),
    "stubby": lambda joints, _: _lattice(body_centred(joints), 0.9, 0.1),
    "strut": lambda joints, _: _lattice(body_centred(joints), 0.9, 0.03),
    "foam": _foam,
}
