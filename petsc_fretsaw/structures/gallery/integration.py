"""The stiffness matrices of elastic elements."""

import numpy as np

from ...runtime.arrays import Floats, Ints
from .shapes import edges_of, grid

POISSON = 0.3
Elements = tuple[Floats, Ints, Floats]  # the joints' places, each element's joints, its matrix


def elastic(gradients: Floats, weights: Floats, poisson: float = POISSON) -> Floats:
    """With a shear modulus of 1, from gradients (elements, points, joints, dimension)."""
    count, _, joints, dimension = gradients.shape
    flat = gradients.reshape(count, -1, joints * dimension)
    pairs = (flat * weights[:, :, None]).swapaxes(1, 2) @ flat
    pairs = pairs.reshape(count, joints, dimension, joints, dimension)
    matrices = 2 * poisson / (1 - 2 * poisson) * pairs + pairs.swapaxes(2, 4)
    along = np.trace(pairs, axis1=2, axis2=4)
    for axis in range(dimension):
        matrices[:, :, axis, :, axis] += along
    return matrices.reshape(count, joints * dimension, -1)


def linear_simplices(points: Floats, simplices: Ints) -> Elements:
    spans = points[simplices[:, 1:]] - points[simplices[:, :1]]
    later = np.linalg.inv(spans).swapaxes(1, 2)
    gradients = np.concatenate([-later.sum(axis=1, keepdims=True), later], axis=1)
    return points, simplices, elastic(gradients[:, None], np.abs(np.linalg.det(spans))[:, None])


def quadratic_simplices(points: Floats, simplices: Ints) -> Elements:
    """Given only their corners, they get straight sides."""
    corners = points.shape[1] + 1
    if simplices.shape[1] == corners:
        edges, number = edges_of(simplices)
        simplices = np.c_[simplices, number + len(points)]
        points = np.r_[points, points[edges].mean(axis=1)]
    low = (1 - (corners + 1) ** -0.5) / corners  # the rule that is exact for quadratics
    at, (i, j) = (
        (low + (1 - corners * low) * np.eye(corners))[:, :, None],
        np.triu_indices(corners, 1),
    )
    linear = np.r_[-np.ones((1, corners - 1)), np.eye(corners - 1)]
    slopes = np.concatenate(
        [(4 * at - 1) * linear, 4 * (at[:, i] * linear[j] + at[:, j] * linear[i])], axis=1
    )
    return points, simplices, elastic(*_mapped(points[simplices], slopes))


def brick_gradients(corners: Floats) -> tuple[Floats, Floats]:
    """And the weights, at Gauss's points of bricks or quadrilaterals."""
    signs = 2 * grid([2] * corners.shape[2]) - 1
    factors = (1 + signs[:, None] * signs / 3**0.5) / 2  # along each axis
    return _mapped(corners, factors.prod(axis=2, keepdims=True) / factors * signs)


def _mapped(places: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """From the slopes (points, joints, dimension) on the reference element, at equal weights."""
    jacobians = places.swapaxes(1, 2)[:, None] @ slopes
    return slopes @ np.linalg.inv(jacobians), np.abs(np.linalg.det(jacobians)) / len(slopes)
