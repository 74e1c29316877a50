"""The weights by which a joint follows its parents: they add up to one, and reproduce some fields.

With d_j a parent's fields less the joint's own and p_j its pull, they minimise

    |sum of w_j d_j|^2 + e (sum of w_j^2 / p_j)

So w is in proportion to H^-1 1, where H_jk = d_j . d_k + e / p_j on the diagonal. A Cholesky factor
of H grows by a row with each further parent. With no fields, w is in proportion to p.
"""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Floats
from ....runtime.kernels.jit import step
from ....runtime.kernels.tiles import ONE, Size, inner, load, size_of, store
from .coarsener import Source, Vectors

MOST_PARENTS = 8  # the corners of a brick


class Tolerance(NamedTuple):
    """Of the square of a near parent's d."""

    ridge: float  # e, times the first pull
    enough: float  # a miss with which no further parent is taken
    most: float  # a miss beyond which the joint cannot follow
    bend: float  # fields that bend less are held to less of all three


_OF_POINTS = Tolerance(1e-9, 1e-6, 1e-6, 0.0)
_OF_MOTIONS = Tolerance(1e-3, 0.01, 0.15, 0.03)  # which are curved, and a little rough


class Fit(NamedTuple):
    fields: Floats
    width: Size
    tolerance: Tolerance
    dimension: int
    # For one joint at a time:
    spans: Floats  # d, in rows
    inverse: Floats  # of the factor of H
    row: Floats  # the factor's latest
    sums: Floats  # H^-1 1
    ridges: Floats  # e / p


def new_fit(vectors: Vectors, first: int, dimension: int) -> Fit:
    """For the joints from `first` on."""
    fields = vectors.fields[first:]
    fields = np.ascontiguousarray(fields) if fields.shape[1] else np.zeros((len(fields), 1))
    room = np.zeros((MOST_PARENTS, fields.shape[1])), np.zeros((MOST_PARENTS, MOST_PARENTS))
    tolerance = _OF_POINTS if vectors.is_exact else _OF_MOTIONS
    tolerance = tolerance._replace(bend=tolerance.bend * (vectors.source is Source.MOTIONS))
    return Fit(
        fields, size_of(fields.shape[1]), tolerance, dimension, *room, *np.zeros((3, MOST_PARENTS))
    )


@step
def distance(fit: Fit, joint: int, parent: int) -> float:
    """Its square."""
    span = load(fit.fields, parent, ONE, fit.width) - load(fit.fields, joint, ONE, fit.width)
    return inner(span, span)


@step
def along(fit: Fit, n: int, joint: int, other: int) -> float:
    """Their span in direction n."""
    span = load(fit.fields, other, ONE, fit.width) - load(fit.fields, joint, ONE, fit.width)
    return inner(span, load(fit.spans, n, ONE, fit.width))


@step
def add_direction(fit: Fit, n: int, joint: int, other: int) -> None:
    """As number n: the part of their span that is across the earlier ones, at length 1."""
    span = load(fit.fields, other, ONE, fit.width) - load(fit.fields, joint, ONE, fit.width)
    for k in range(n):
        earlier = load(fit.spans, k, ONE, fit.width)
        span = span - earlier * inner(span, earlier)
    store(fit.spans, n, span * (1 / np.sqrt(inner(span, span))))


@step
def add_parent(fit: Fit, n: int, joint: int, parent: int, ridge: float) -> None:
    """As number n, from 0. Its `ridge` is e / p."""
    span = load(fit.fields, parent, ONE, fit.width) - load(fit.fields, joint, ONE, fit.width)
    store(fit.spans, n, span)
    inverse, row, pivot = fit.inverse, fit.row, inner(span, span) + ridge
    for k in range(n):
        inverse[n, k] = inner(span, load(fit.spans, k, ONE, fit.width))
    for k in range(n):
        value = 0.0
        for m in range(k + 1):
            value += inverse[k, m] * inverse[n, m]
        row[k], pivot = value, pivot - value * value
    inverse[n, n] = total = 1 / np.sqrt(max(pivot, ridge))
    for k in range(n):
        value = 0.0
        for m in range(k, n):
            value -= row[m] * inverse[m, k]
        inverse[n, k] = value * inverse[n, n]
        total += inverse[n, k]
    fit.sums[n], fit.ridges[n] = 0.0, ridge
    for k in range(n + 1):
        fit.sums[k] += total * inverse[n, k]


@step
def weigh(fit: Fit, count: int, weights: Floats) -> tuple[float, float]:
    """On the parents so far. Returns the sum of |w|, and the square of what the fields miss by."""
    total = reach = ridges = 0.0
    for k in range(count):
        total += fit.sums[k]
    for k in range(count):
        weights[k] = fit.sums[k] / total
        reach, ridges = reach + abs(weights[k]), ridges + fit.ridges[k] * weights[k] ** 2
    return reach, 1 / total - ridges
