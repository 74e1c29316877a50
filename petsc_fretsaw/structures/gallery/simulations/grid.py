"""What the simulations share: a grid of unit elements, and assembly into one fixed pattern."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....runtime.arrays import Flags, Floats, Ints


class System(NamedTuple):
    matrix: sp.csr_matrix  # the same object as before, if it has not changed
    load: Floats
    guess: Floats | None = None


Steps = Generator[System, Floats, None]  # each system is answered with its solution


class Simulation(NamedTuple):
    points: Floats
    steps: Steps


class Assembler:
    """Blocks are (element, joint, joint, row, column). Supports keep only their diagonal."""

    def __init__(self, elements: Ints, held: Flags) -> None:
        joints, self._b = held.shape
        keys = (elements[:, :, None].astype(np.int64) * joints + elements[:, None]).ravel()
        pairs, pair = np.unique(keys, return_inverse=True)
        self._sum = sp.csr_matrix((np.ones(len(keys)), (pair, np.arange(len(keys)))))
        numbers = np.arange(len(pairs) * self._b**2).reshape(-1, self._b, self._b)
        start = np.searchsorted(pairs // joints, np.arange(joints + 1))
        self._pattern = sp.bsr_matrix((numbers, pairs % joints, start)).tocsr()
        rows, columns = (
            np.repeat(range(held.size), np.diff(self._pattern.indptr)),
            self._pattern.indices,
        )
        self.free, self._diagonal = ~held.ravel(), np.flatnonzero(rows == columns)
        self._zeroed = ~(self.free[rows] & self.free[columns]) & (rows != columns)

    def __call__(
        self, blocks: Floats, springs: Floats | float = 0.0, supported: bool = True
    ) -> sp.csr_matrix:
        pattern = self._pattern
        values = (self._sum @ blocks.reshape(-1, self._b**2)).ravel()[pattern.data]
        values[self._diagonal] += springs
        values[self._zeroed] *= not supported
        return sp.csr_matrix((values, pattern.indices, pattern.indptr), pattern.shape)


class Grid:
    """Squares or cubes in these proportions, with about so many joints."""

    def __init__(self, joints: int, *proportions: float) -> None:
        self.dimension = dimension = len(proportions)
        side = (joints / np.prod(proportions)) ** (1 / dimension)
        self.shape = np.maximum(np.round(side * np.array(proportions)).astype(int) - 1, 2)
        self.points = np.indices(self.shape + 1, float).reshape(dimension, -1).T
        self.unit = self.points / self.shape
        corners = np.indices([2] * dimension).reshape(dimension, -1).T
        origins = np.indices(self.shape).reshape(dimension, -1).T
        self.elements = np.ravel_multi_index(
            tuple((origins[:, None] + corners).T), self.shape + 1
        ).T
        self.centres = origins + 0.5
        # The shape functions' gradients, at the Gauss points and then at the centre.
        places = np.vstack([0.5 + (corners - 0.5) / 3**0.5, np.full(dimension, 0.5)])[:, None]
        factors = np.where(corners > 0, places, 1 - places)
        slopes = factors.prod(axis=2, keepdims=True) / factors * (2 * corners - 1)
        self.slopes, self.central = slopes[:-1], slopes[-1]

    def clamped(self, joints: Flags) -> Assembler:
        return Assembler(self.elements, np.repeat(joints[:, None], self.dimension, axis=1))

    def of_elements(self, u: Floats) -> Floats:
        return u.reshape(-1, self.dimension)[self.elements]

    def gradient(self, u: Floats) -> Floats:
        return np.einsum("eai,qaj->eqij", self.of_elements(u), self.slopes, optimize=True)

    def forces(self, stress: Floats) -> Floats:
        each = np.einsum("eqij,qaj->eai", stress, self.slopes, optimize=True)
        return self.summed(each / len(self.slopes))

    def summed(self, each: Floats) -> Floats:
        rows = self.dimension * self.elements[:, :, None] + np.arange(self.dimension)
        return np.bincount(rows.ravel(), each.ravel(), self.points.size)

    def blocks(self, moduli: Floats) -> Floats:
        """From d stress_ij / d gradient_kl, for each element and Gauss point."""
        products = np.einsum("qaj,qbl->qjlab", self.slopes, self.slopes) / len(self.slopes)
        return np.einsum("eqijkl,qjlab->eabik", moduli, products, optimize=True)

    def elastic(self, poisson: float = 0.3) -> Floats:
        """The blocks of every element, for a shear modulus of 1."""
        volume, swap, same = unit_tensors(self.dimension)
        moduli = 2 * poisson / (1 - 2 * poisson) * volume + swap + same
        one = self.blocks(np.broadcast_to(moduli, (1, len(self.slopes), *moduli.shape)))
        return np.broadcast_to(one, (len(self.elements), *one.shape[1:]))


def unit_tensors(dimension: int) -> tuple[Floats, Floats, Floats]:
    """Those that give a matrix's trace times I, its transpose, and itself."""
    volume = np.multiply.outer(np.eye(dimension), np.eye(dimension))
    return volume, volume.transpose(0, 2, 3, 1), volume.transpose(0, 2, 1, 3)
