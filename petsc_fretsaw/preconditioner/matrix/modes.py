"""What the rigid-body modes tell: each row's axis, and each joint's place.

Programs attach them in any basis, usually an orthonormal one, so both are found by a fit.
"""

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.ranks.team import Team

DIMENSION = {3: 2, 6: 3}  # by the number of modes
_SAMPLE = 3000  # joints
INDEPENDENT = 1e-12  # an eigenvalue of the products of unit vectors: any less is rounding
_MISFIT = 1e-5  # modes that were stored in single precision still fit
_OVERLAP = 0.01  # a cosine: two vectors with less move different bodies
_NARROWING = 0.5, 0.1, 0.01  # misfits, above which each round of a fit drops a row


def attached_modes(matrix: PETSc.Mat) -> Floats | None:
    """The own rows of the near-null space, or else of a null space, if it has rotations too."""
    spaces = matrix.getNearNullSpace(), matrix.getNullSpace(), matrix.getTransposeNullSpace()
    found = [modes for space in spaces if (modes := vectors_of(space)) is not None]
    return found[0] if found else None


def vectors_of(space: PETSc.NullSpace) -> Floats | None:
    """In columns, if they can be the modes of some bodies. This destroys the reference."""
    vectors = space.getVecs() if space.handle else []
    modes = None
    if vectors and len(vectors) % 3 == 0:
        modes = np.column_stack([each.array_r for each in vectors])
    for each in (*vectors, space):
        each.destroy()
    return modes


def of_each_body(modes: Floats, count: int, team: Team) -> list[tuple[Flags, Floats]]:
    """Split modes of shape (joints, b, bodies times `count`) by the joints that they move.

    In an orthonormal basis Z, each eigenvector of Z^T R Z with random weights R lies in one body.
    """
    if modes.shape[2] == count:
        return [(np.ones(len(modes), bool), modes)]
    flat = modes.reshape(-1, modes.shape[2])
    weights = np.random.default_rng(team.rank).random((len(flat), 1))
    values, mixes = np.linalg.eigh(team.sum(flat.T @ flat))
    mixes /= np.sqrt(np.maximum(values, INDEPENDENT * values[-1]))
    mixes = mixes @ np.linalg.eigh(mixes.T @ team.sum(flat.T @ (weights * flat)) @ mixes)[1]
    modes = modes @ mixes
    reach = np.abs(modes).sum(axis=1)
    overlap = team.sum(reach.T @ reach)
    sizes = np.sqrt(np.diag(overlap))
    body = (overlap > _OVERLAP * sizes * sizes[:, None]).argmax(axis=1)
    if (np.bincount(body)[body] != count).any():
        return []
    own = body[reach.argmax(axis=1)]
    return [(own == each, modes[own == each][:, :, body == each]) for each in np.unique(body)]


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
    dimension = 3 if b > 2 and modes.shape[1] % 6 == 0 else 2
    if b not in (dimension, 3):
        return slot
    rows = _sample(np.arange(len(slot)), np.bincount(slot // b)[slot // b] == b)
    given, wanted = modes[rows], np.eye(b)[slot[rows] % b, :dimension]
    right = np.ones(len(rows), bool)
    for limit in _NARROWING:
        normal = team.sum(given[right].T @ given[right]), team.sum(given[right].T @ wanted[right])
        translations = np.linalg.lstsq(*normal, rcond=None)[0]
        right = np.abs(given @ translations - wanted).max(axis=1, initial=0) < limit
    moved = modes @ translations
    axis = np.where(moved.max(axis=1).round() > 0, moved.argmax(axis=1), b - 1)
    if np.abs(moved - np.eye(b)[axis, :dimension]).max(initial=0) > _MISFIT:
        return slot
    joint = np.cumsum(np.diff(axis, prepend=b) <= 0) - 1
    return (b * joint + axis).astype(np.int32)


def points_from_modes(modes: Floats, team: Team) -> Floats | None:
    """As `_points_of_body`, where each body may have modes of its own."""
    points = np.empty(modes.shape[:2])
    bodies = of_each_body(modes, 3 * (modes.shape[1] - 1), team)
    for joints, own in bodies:
        if (found := _points_of_body(own, team)) is None:
            return None
        points[joints] = found
    return points if bodies else None


def _points_of_body(modes: Floats, team: Team) -> Floats | None:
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
