"""Solids under Newton's method: large rotations, plastic flow, and contact."""

from collections.abc import Callable

import numpy as np

from ....errors import FretsawError
from ....runtime.arrays import Floats
from .grid import Assembler, Grid, Simulation, Steps, System, unit_tensors

Material = Callable[
    [Floats], tuple[Floats, Floats]
]  # the internal forces, and the tangent's blocks
_MOST_STEPS, _TOLERANCE = 25, 1e-5


def _newton(material: Material, assemble: Assembler, u: Floats, moved: Floats) -> Steps:
    """One increment, in place. Its first solve moves the supports."""
    forces, blocks = material(u)
    residual = -(forces + assemble(blocks, supported=False) @ moved) * assemble.free
    u += moved
    goal = _TOLERANCE * np.linalg.norm(residual)
    for _ in range(_MOST_STEPS):
        u += yield System(assemble(blocks), residual)
        forces, blocks = material(u)
        if np.linalg.norm(residual := -forces * assemble.free) < goal:
            return
    raise FretsawError("Newton's method does not converge at this size: choose another")


def neo_hooke(grid: Grid, lame: float = 1.5) -> Material:
    def respond(u: Floats) -> tuple[Floats, Floats]:
        deformation = np.eye(3) + grid.gradient(u)
        back = np.linalg.inv(deformation).swapaxes(2, 3)
        pressure = (lame * np.log(np.linalg.det(deformation)) - 1)[..., None, None]
        outer = back[..., None, None] * back[:, :, None, None]
        moduli = (
            unit_tensors(3)[2] + lame * outer - pressure[..., None, None] * outer.swapaxes(3, 5)
        )
        return grid.forces(deformation + pressure * back), grid.blocks(moduli)

    return respond


def twist(joints: int) -> Simulation:
    """A rubber block whose far face is turned through 120 degrees, in six increments."""
    grid = Grid(joints, 2, 1, 1)
    far, arm = grid.unit[:, 0] == 1, (grid.points - grid.shape / 2) @ (0, 1, 1j)

    def steps() -> Steps:
        assemble, u = grid.clamped(far | (grid.unit[:, 0] == 0)), np.zeros(grid.points.size)
        for angle in np.radians(np.arange(20, 121, 20)):
            shift = arm * (np.exp(1j * angle) - 1)
            moved = (np.c_[0 * far, shift.real, shift.imag] - u.reshape(-1, 3)) * far[:, None]
            yield from _newton(neo_hooke(grid), assemble, u, moved.ravel())

    return Simulation(grid.points, steps())


class _VonMises:
    """With 1% hardening. The volume is taken at each element's centre, so that it does not lock."""

    BULK, HARDENING, STRENGTH = 2.2, 0.02, 2e-3

    def __init__(self, grid: Grid) -> None:
        self._grid, points = grid, (len(grid.elements), len(grid.slopes))
        self.settled = self.trial = np.zeros((*points, 3, 3)), np.zeros(points)

    def __call__(self, u: Floats) -> tuple[Floats, Floats]:
        grid, (strain, slipped), (volume, swap, same) = self._grid, self.settled, unit_tensors(3)
        deviator = (swap + same) / 2 - volume / 3
        stress = 2 * (np.tensordot(grid.gradient(u), deviator) - strain)
        size = np.maximum(np.linalg.norm(stress, axis=(2, 3)), 1e-30)
        strength = (self.STRENGTH + self.HARDENING * slipped) * (1 - 1e-9)
        slip = np.maximum(size - strength, 0) / (2 + self.HARDENING)
        normal, kept = stress / size[..., None, None], 1 - 2 * slip / size
        self.trial = strain + slip[..., None, None] * normal, slipped + slip
        lost = (slip > 0) * (2 / (2 + self.HARDENING) - 1 + kept)
        along = np.einsum("eq,eqij,eqkl->eqijkl", lost, normal, normal, optimize=True)
        blocks = grid.blocks(2 * (np.multiply.outer(kept, deviator) - along))
        pressure = self.BULK * np.einsum("eai,ai->e", grid.of_elements(u), grid.central)
        forces = grid.forces(stress * kept[..., None, None])
        forces += grid.summed(np.multiply.outer(pressure, grid.central))
        return forces, blocks + self.BULK * np.einsum("ai,bk->abik", grid.central, grid.central)


def plastic(joints: int) -> Simulation:
    """A quarter of a punch that is pressed into metal, in four increments."""
    grid = Grid(joints, 1, 1, 1)
    punch = (grid.unit[:, 2] == 1) & (np.hypot(*grid.unit[:, :2].T) < 0.3)
    held = (grid.unit[:, 2:] == 0) | np.c_[grid.unit[:, :2] == 0, punch]

    def steps() -> Steps:
        assemble, metal, u = Assembler(grid.elements, held), _VonMises(grid), np.zeros(held.size)
        for _ in range(4):
            moved = np.outer(punch, (0, 0, -6e-4 * grid.shape[2])).ravel()
            yield from _newton(metal, assemble, u, moved)
            metal.settled = metal.trial

    return Simulation(grid.points, steps())


def contact(joints: int) -> Simulation:
    """A block on a rigid ball. The joints that touch get springs, until that set stays the same."""
    grid, penalty = Grid(joints, 1, 1, 1), 1e3
    side, below = grid.shape[0], np.outer(grid.unit[:, 2] == 0, (0, 0, 1)).ravel() > 0
    sag = np.repeat(((grid.points[:, :2] - side / 2) ** 2).sum(axis=1), 3) / (20 * side)

    def steps() -> Steps:
        assemble, u = grid.clamped(grid.unit[:, 2] == 1), np.zeros(grid.points.size)
        for depth in 0.0016 * side * np.arange(1, 6):
            touching = np.empty(0, bool)
            while not np.array_equal(touching, touching := below & (u < depth - sag)):
                springs = penalty * touching
                u = yield System(assemble(grid.elastic(), springs), springs * (depth - sag), u)

    return Simulation(grid.points, steps())
