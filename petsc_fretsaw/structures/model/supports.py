"""What holds the joints: rigid supports in any direction, and springs."""

from typing import NamedTuple

import numpy as np

from ...errors import FretsawError
from ...preconditioner.matrix.modes import modes_of
from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.graph import components
from .validation import AXES


class Directed(NamedTuple):
    """Supports along unit vectors."""

    joints: Ints
    directions: Floats
    stiffness: Floats  # infinite for a rigid one


class Supports(NamedTuple):
    joints: Ints  # those with any support, ascending
    held: Floats  # per such joint: the projection on its held directions
    springs: Floats  # per such joint: a stiffness block

    def of(self, joints: Ints, blocks: Floats) -> tuple[Flags, Floats]:
        """Which of these joints are supported, and their `held` or `springs` blocks."""
        place = np.minimum(np.searchsorted(self.joints, joints), max(len(self.joints) - 1, 0))
        found = self.joints[place] == joints if len(self.joints) else np.zeros(len(joints), bool)
        return found, blocks[place[found]]

    def renumbered(self, place: Ints) -> "Supports":
        order = np.argsort(place[self.joints])
        return Supports(place[self.joints][order], self.held[order], self.springs[order])

    def times(self, blocks: Floats, vectors: Floats) -> Floats:
        """`held` or `springs`, applied to a vector per joint of the truss."""
        result = np.zeros(vectors.shape)
        result[self.joints] = (blocks @ vectors[self.joints, :, None])[:, :, 0]
        return result


def gather_supports(held: Flags, directed: list[Directed]) -> Supports:
    dimension = held.shape[1]
    joint, axis = np.nonzero(held)
    along_axes = Directed(joint, np.eye(dimension)[axis], np.full(len(joint), np.inf))
    joint, direction, stiffness = map(np.concatenate, zip(along_axes, *directed, strict=True))
    joints, place = np.unique(joint, return_inverse=True)
    rigid, springs = np.zeros((2, len(joints), dimension, dimension))
    outer, is_rigid = direction[:, :, None] * direction[:, None, :], np.isinf(stiffness)
    np.add.at(rigid, place[is_rigid], outer[is_rigid])
    np.add.at(springs, place[~is_rigid], outer[~is_rigid] * stiffness[~is_rigid, None, None])
    values, vectors = np.linalg.eigh(rigid)
    spanning = vectors * (values > 1e-14)[:, None, :]
    projection = spanning @ spanning.swapaxes(1, 2)
    # Exact zeros and ones keep a support along an axis out of the other rows.
    rounded = np.round(projection)
    is_aligned = np.abs(projection - rounded).max(axis=(1, 2), initial=0) < 1e-15
    projection[is_aligned | (values[:, 0] > 1e-14)] = rounded[is_aligned | (values[:, 0] > 1e-14)]
    return Supports(joints, projection, springs)


def check_supports(points: Floats, bars: Ints, supports: Supports, labels: Ints) -> None:
    """Each connected piece must be held against all its rigid motions."""
    piece, dimension = components(len(points), bars), points.shape[1]
    count, home = piece.max() + 1, piece[supports.joints]
    sizes = np.abs(supports.springs).max(axis=(1, 2), keepdims=True, initial=0)
    holding = supports.held + supports.springs / np.where(sizes > 0, sizes, 1)
    # Measured from each piece's own supports, so that two close ones still count as two.
    origin, reach = np.zeros((count, dimension)), np.zeros(count)
    origin[home] = points[supports.joints]
    np.maximum.at(reach, home, np.abs(points[supports.joints] - origin[home]).max(axis=1))
    reach[reach <= 1e-12 * np.ptp(points, axis=0).max()] = np.ptp(points, axis=0).max()
    modes = modes_of((points[supports.joints] - origin[home]) / reach[home, None], dimension)
    resisted = np.zeros((count, modes.shape[2], modes.shape[2]))
    np.add.at(resisted, home, modes.swapaxes(1, 2) @ holding @ modes)
    values, vectors = np.linalg.eigh(resisted)
    free = values <= 1e-15 * values[:, -1:]
    # A straight piece in space turns about its own axis without moving.
    for loose in np.flatnonzero(free.any(axis=1)):
        inside = np.flatnonzero(piece == loose)
        motions = modes_of((points[inside] - origin[loose]) / reach[loose], dimension)
        if np.abs(motions @ vectors[loose][:, free[loose]]).max() > 1e-9:
            remedy = (
                "two pins, or a pin and a roller" if dimension == 2 else "three pins, not in line"
            )
            raise FretsawError(
                f"too few supports: the piece with joint {labels[inside[0]]} can"
                f" {_free_motion(resisted[loose, :dimension, :dimension])}. Give it {remedy}"
            )


def _free_motion(resisted: Floats) -> str:
    for axis in np.flatnonzero(np.diag(resisted) == 0)[:1]:
        return f"move along {AXES[axis]}"
    values = np.linalg.eigvalsh(resisted)
    return "slide" if values[0] <= 1e-15 * values[-1] else "rotate"
