"""Structures that lose material: to a crack, to breaking bars, or to an optimiser."""

import numpy as np
from scipy.ndimage import uniform_filter

from ....runtime.arrays import Floats, Ints
from ...model.assembly import bar_axes
from ..plane import plane_truss
from ..space import space_truss
from .grid import Assembler, Grid, Simulation, Steps, System

_SOLVES, _DESIGNS, _SIZINGS, _VOLUME = 60, 30, 20, 0.2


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

    def steps() -> Steps:
        assemble = Assembler(bars, np.repeat(x[:, None] < x.min() + 1, 2, axis=1))
        along, unit = _bars(points, bars)
        load, u = np.outer(x > x.max() - 1.5, (1.0, 0)).ravel(), np.zeros(points.size)
        stiffness, strength = np.ones(len(bars)), random.uniform(0.2, 1, len(bars))
        for _ in range(_SOLVES):
            u = yield System(assemble(stiffness[:, None, None, None, None] * unit), load, u)
            force = stiffness * _stretch(u, bars, along)
            stiffness[np.argsort(np.abs(force) / strength)[-3:]] = 1e-7

    return Simulation(points, steps())


def sizing(joints: int) -> Simulation:
    """An octet cantilever. Each bar's area moves towards its force, within a factor of 100."""
    truss = space_truss("octet", joints, np.random.default_rng(0))
    points, bars, x = truss.joints, truss.bars, truss.joints[:, 0]

    def steps() -> Steps:
        assemble = Assembler(bars, np.repeat(x[:, None] == 0, 3, axis=1))
        along, unit = _bars(points, bars)
        load, u = np.outer(x == x.max(), (0, 0.3, -1.0)).ravel(), np.zeros(points.size)
        area = np.ones(len(bars))
        for _ in range(_SIZINGS):
            u = yield System(assemble(area[:, None, None, None, None] * unit), load, u)
            strain = np.abs(_stretch(u, bars, along))
            area *= np.clip(np.sqrt(strain / np.average(strain, weights=area)), 0.8, 1.25)
            area = np.clip(area / area.mean(), 0.1, 10)

    return Simulation(points, steps())


def _bars(points: Floats, bars: Ints) -> tuple[Floats, Floats]:
    """Their directions, and their blocks for a stiffness of one."""
    along = bar_axes(points, bars)[0]
    return along, np.einsum("ab,ei,ek->eabik", [[1, -1], [-1, 1]], along, along)


def _stretch(u: Floats, bars: Ints, along: Floats) -> Floats:
    ends = u.reshape(-1, along.shape[1])[bars]
    return np.einsum("ei,ei->e", along, ends[:, 1] - ends[:, 0])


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
