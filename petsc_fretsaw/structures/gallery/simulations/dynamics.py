"""Implicit dynamics under a moving load, with one matrix throughout."""

import numpy as np

from .grid import Grid, Simulation, Steps, System


def waves(joints: int) -> Simulation:
    return _newmark(Grid(joints, 2, 1), 200)


def shaking(joints: int) -> Simulation:
    return _newmark(Grid(joints, 2, 1, 1), 100)


def _newmark(grid: Grid, count: int) -> Simulation:
    """A wave crosses the body in about five steps."""
    mass, down = (20 / grid.shape[0]) ** 2, -np.eye(grid.dimension)[-1]

    def steps() -> Steps:
        assemble = grid.clamped(grid.unit[:, 0] == 0)
        matrix, (u, v, a) = assemble(grid.elastic(), mass), np.zeros((3, grid.points.size))
        for place in np.arange(1, count + 1) / count:
            wheel = (grid.unit[:, -1] == 1) * np.exp(-((20 * (grid.unit[:, 0] - place)) ** 2))
            load = np.outer(wheel, down).ravel() + mass * (u + v + a / 4)
            moved = yield System(matrix, load * assemble.free, u + v + a / 2)
            later = 4 * (moved - u - v) - a
            u, v, a = moved, v + (a + later) / 2, later

    return Simulation(grid.points, steps())
