"""Structures that lose material: to a crack, to breaking bars, or to an optimiser."""

import numpy as np
from scipy.ndimage import uniform_filter

from ....runtime.arrays import Floats
from ..plane import plane_truss
from .grid import Assembler, Grid, Simulation, Steps, System

_SOLVES, _DESIGNS, _VOLUME = 60, 30, 0.2


def crack(joints: int) -> Simulation:
    """A smeared crack in a plate, as in a phase field, that runs on before each solve."""
    grid = Grid(joints, 1, 1)
    at, side = grid.centres @ (1, 1j), grid.shape[0]
    notch = side // 3 + (side // 2 + 0.5) * 1j

    def steps() -> Steps:
        assemble, u = grid.clamped(grid.unit[:, 1] == 0), np.zeros(grid.points.size)
        load = np.outer(grid.unit[:, 1] == 1, (0.3, 1.0)).ravel()
        distance = np.abs(at - np.minimum(at.real, notch.real) - notch.imag * 1j)
        for tip in notch + np.exp(-0.3j) * side / 400 * np.arange(_SOLVES):
            distance = np.minimum(distance, np.abs(at - tip))
            intact = 1e-7 + (1 - np.exp(-np.maximum(distance - 1, 0) / 2)) ** 2
            u = yield System(assemble(np.multiply.outer(intact, grid.elastic()[0])), load, u)

    return Simulation(grid.points, steps())


def breaking(joints: int) -> Simulation:
    """A plane truss of uneven strength, whose three most loaded bars break after each solve."""
    random = np.random.default_rng(0)
    truss = plane_truss("irregular", joints, random)
    points, bars, x = truss.joints, truss.bars, truss.joints[:, 0]
    along = np.diff(points[bars], axis=1)[:, 0]
    along /= np.linalg.norm(along, axis=1)[:, None]

    def steps() -> Steps:
        assemble = Assembler(bars, np.repeat(x[:, None] < x.min() + 1, 2, axis=1))
        unit = np.einsum("ab,ei,ek->eabik", [[1, -1], [-1, 1]], along, along)
        load, u = np.outer(x > x.max() - 1.5, (1.0, 0)).ravel(), np.zeros(points.size)
        stiffness, strength = np.ones(len(bars)), random.uniform(0.2, 1, len(bars))
        for _ in range(_SOLVES):
            u = yield System(assemble(stiffness[:, None, None, None, None] * unit), load, u)
            stretch = np.einsum("ei,ei->e", along, np.diff(u.reshape(-1, 2)[bars], axis=1)[:, 0])
            stiffness[np.argsort(np.abs(stiffness * stretch) / strength)[-3:]] = 1e-7

    return Simulation(points, steps())


def design(joints: int) -> Simulation:
    """The first steps of a topology optimisation in space, with moduli from 1e-9 to 1."""
    grid = Grid(joints, 2, 1, 1)
    load = np.outer((grid.unit[:, 0] == 1) & (grid.unit[:, 2] == 0), (0, 0, -1.0)).ravel()

    def steps() -> Steps:
        assemble, unit = grid.clamped(grid.unit[:, 0] == 0), grid.elastic()[0]
        amount, u = np.full(grid.shape, _VOLUME), np.zeros(len(load))
        for _ in range(_DESIGNS):
            density = uniform_filter(amount, 3).ravel()
            u = yield System(assemble(np.multiply.outer(1e-9 + density**3, unit)), load, u)
            local = grid.of_elements(u)
            gain = density**2 * np.einsum("eai,abik,ebk->e", local, unit, local, optimize=True)
            amount = _improved(amount, np.maximum(uniform_filter(gain.reshape(grid.shape), 3), 0))

    return Simulation(grid.points, steps())


def _improved(amount: Floats, gain: Floats) -> Floats:
    """By optimality criteria. Bisection finds the logarithm of the volume's multiplier."""
    low, high = -60.0, 60.0
    for _ in range(50):
        middle = (low + high) / 2
        wanted = np.clip(amount * np.sqrt(gain / np.exp(middle)), amount - 0.2, amount + 0.2)
        new = np.clip(wanted, 1e-3, 1)
        low, high = (middle, high) if new.mean() > _VOLUME else (low, middle)
    return new
