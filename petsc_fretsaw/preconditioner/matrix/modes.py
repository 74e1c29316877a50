"""What the rigid-body modes tell: each row's axis, and each joint's place.

Programs attach them in any basis, usually an orthonormal one, so both are found by a fit.
"""

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.ranks.team import Team

DIMENSION = {3: 2, 6: 3}  # by the number of modes
_SAMPLE = 3000  # joints
_MISFIT = 1e-5


def attached_modes(matrix: PETSc.Mat) -> Floats | None:
    """The own rows of the near-null space or the null space, if that has 3 or 6 vectors."""
    modes = None
    for space in (matrix.getNearNullSpace(), matrix.getNullSpace()):
        vectors = space.getVecs() if space.handle else []
        if modes is None and len(vectors) in DIMENSION:
            modes = np.column_stack([each.array_r for each in vectors])
        for each in (*vectors, space):
            each.destroy()
    return modes


def modes_of(points: Floats, b: int) -> Floats:
    """(joints, b, modes): translations, then rotations. A joint's rotations follow its motions."""
    count, dimension = points.shape
    kept = [0, 1, 5] if dimension == 2 else list(range(6))
    modes = np.zeros((count, b, len(kept)))
    modes[:, range(b), range(b)] = 1
    for column, about in enumerate(kept[dimension:], dimension):
        first, second = (about + 1) % 3, (about + 2) % 3
        modes[:, first, column], modes[:, second, column] = -points[:, second], points[:, first]
    return modes


def _sample(values: Floats, chosen: Flags) -> Floats:
    places = np.flatnonzero(chosen)
    return values[places[np.random.default_rng(0).permutation(len(places))[:_SAMPLE]]]


def slots_from_modes(modes: Floats, slot: Ints, b: int, team: Team) -> Ints:
    """Correct a grouping that is right for most joints: a translation is 1 on its own axis."""
    dimension = DIMENSION[modes.shape[1]]
    if b not in (dimension, 3):
        return slot
    rows = _sample(np.arange(len(slot)), np.bincount(slot // b)[slot // b] == b)
    given, wanted = modes[rows], np.eye(b)[slot[rows] % b, :dimension]
    right = np.ones(len(rows), bool)
    for limit in (0.5, 0.1, 0.01):
        normal = team.sum(given[right].T @ given[right]), team.sum(given[right].T @ wanted[right])
        translations = np.linalg.lstsq(*normal, rcond=None)[0]
        right = np.abs(given @ translations - wanted).max(axis=1, initial=0) < limit
    moved = modes @ translations
    axis = np.where(moved.max(axis=1) > 0.5, moved.argmax(axis=1), b - 1)
    if np.abs(moved - np.eye(b)[axis, :dimension]).max(initial=0) > _MISFIT:
        return slot
    joint = np.cumsum(np.diff(axis, prepend=b) <= 0) - 1
    return (b * joint + axis).astype(np.int32)


def points_from_modes(modes: Floats, team: Team) -> Floats | None:
    """Coordinates, up to a shift and a scale, from modes of shape (joints, dimension, 3 or 6).

    Rows that are zero do not count, and a coordinate that no other row shows is NaN.
    """
    dimension, rotations = modes.shape[1], modes.shape[2] - modes.shape[1]
    known = modes.any(axis=2)
    sample = _sample(modes, known.all(axis=1))
    centre = team.sum(sample.sum(axis=0)) / max(team.sum(len(sample)), 1)
    flat = (sample - centre).reshape(-1, modes.shape[2])
    # Without their means the translations are gone, and a basis of the rotations is left.
    values, vectors = np.linalg.eigh(team.sum(flat.T @ flat))
    if not values[-rotations - 1] < _MISFIT * values[-rotations]:
        return None
    basis = vectors[:, -rotations:]
    if dimension == 3:
        basis = basis @ _about_the_axes((sample - centre) @ basis, team)
    turned = (modes.reshape(-1, modes.shape[2]) @ basis).reshape(len(modes), dimension, rotations)
    turned -= centre @ basis
    turned[~known] = np.nan
    if dimension == 2:
        return np.column_stack([turned[:, 1, 0], -turned[:, 0, 0]])
    first, second = turned[:, [1, 2, 0], [2, 0, 1]], -turned[:, [2, 0, 1], [1, 2, 0]]
    return np.ascontiguousarray(np.where(np.isnan(first), second, first))


def _about_the_axes(turned: Floats, team: Team) -> Floats:
    """The mix of three rotations in which every joint's motions form a skew matrix."""
    mixes = np.eye(9).reshape(9, 1, 3, 3)
    mixed = turned @ mixes
    symmetric = (mixed + mixed.swapaxes(2, 3)).reshape(9, -1)
    return np.linalg.eigh(team.sum(symmetric @ symmetric.T))[1][:, 0].reshape(3, 3)
