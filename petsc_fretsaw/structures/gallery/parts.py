"""What engineers mesh: ten-node tetrahedra, thin walls, flat bricks, rubber, ties and shells."""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from ...preconditioner.matrix.modes import modes_of
from ...runtime.arrays import Floats, Ints
from .integration import Elements, brick_gradients, elastic, quadratic_simplices
from .shapes import Random, grid

_WIDTH, _PENALTY = 8.0, 1e3  # of flat bricks; of a tie, over an element's stiffness


def _bricks(cells: list[int]) -> tuple[Floats, Ints]:
    """Of unit size. Corner k of a brick lies at k's binary digits."""
    shape = [each + 1 for each in cells]
    corners = grid(cells).astype(int)[:, None] + grid([2, 2, 2]).astype(int)
    return grid(shape), np.ravel_multi_index(tuple(corners.T), shape).T


def _cells(joints: float, proportions: list[float], layers: int = 0) -> list[int]:
    """With this many joints. Given `layers`, the proportions are those of the other two sides."""
    side = (joints / (layers + 1) / np.prod(proportions)) ** (1 / len(proportions))
    return [max(2, round(side * each) - 1) for each in proportions] + [layers] * (layers > 0)


def _tetrahedra(bricks: Ints) -> Ints:
    """Six around each brick's diagonal."""
    paths = [np.cumsum([0, *steps]) for steps in permutations((1, 2, 4))]
    return bricks[:, paths].reshape(-1, 4)


def _casting(joints: int, random: Random) -> Elements:
    points, bricks = _bricks(_cells(joints / 7, [2, 1, 1]))
    points[:, 1:] += random.uniform(-0.22, 0.22, (len(points), 2))
    points[:, 0] += random.uniform(-0.22, 0.22, len(points)) * (points[:, 0] > 0)
    return quadratic_simplices(points, _tetrahedra(bricks))


def _wall(joints: int, random: Random) -> Elements:
    """A curved wall, one ten-node tetrahedron thick and 0.4 of its width."""
    points, bricks = _bricks(_cells(joints / 6, [1, 1], layers=1))
    points, elements, _ = quadratic_simplices(points, _tetrahedra(bricks))
    return quadratic_simplices(_rolled(points * [1, 1, 0.4]), elements)


def _rolled(points: Floats) -> Floats:
    """About x, into a quarter of a cylinder."""
    radius = 2 / np.pi * points[:, 1].max()
    angle, outwards = points[:, 1] / radius, radius + points[:, 2]
    return np.column_stack([points[:, 0], outwards * np.sin(angle), outwards * np.cos(angle)])


def _layers(joints: int, layers: int, aspect: float) -> tuple[Floats, Ints, Ints]:
    """Also the layer of each brick."""
    points, bricks = _bricks(_cells(joints, [1, 1], layers))
    return points * [_WIDTH, _WIDTH, _WIDTH / aspect], bricks, points[bricks[:, 0], 2].astype(int)


def _slab(joints: int, _: Random) -> Elements:
    points, bricks, layer = _layers(joints, 8, 20)
    return points, bricks, elastic(*brick_gradients(points[bricks[:1]]))[0 * layer]


def _laminate(joints: int, _: Random) -> Elements:
    """Fibres at 0, 45, 90 and 135 degrees, each in a matrix that is 14 times softer."""
    points, bricks, layer = _layers(joints, 16, 4)
    gradients, weights = brick_gradients(points[bricks[:1]])
    plies = []
    for angle in np.radians([0, 45, 90, 135]):
        along = np.array([np.cos(angle), np.sin(angle), 0])
        stretch = ((gradients[0] @ along)[:, :, None] * along).reshape(weights.size, -1)
        plies.append(elastic(gradients, weights)[0] + 34 * (stretch.T * weights[0]) @ stretch)
    return points, bricks, np.array(plies)[layer % 4]


def _bearing(joints: int, _: Random) -> Elements:
    """Two layers of steel after every four of rubber."""
    points, bricks, layer = _layers(joints, max(round(joints ** (1 / 3)), 3), 2)
    rule = brick_gradients(points[bricks[:1]])
    materials = np.concatenate([elastic(*rule, poisson=0.49), 8e4 * elastic(*rule)])
    return points, bricks, materials[1 * (layer % 6 < 2)]


def _bonded(joints: int, _: Random) -> Elements:
    """Two blocks whose meshes do not match. The joints of one's face are tied to the other's."""
    side = max(round((0.6 * joints) ** (1 / 3)), 3)
    coarse = side - 1 - side // 5
    (near, near_bricks), (far, far_bricks) = _bricks([side] * 3), _bricks([coarse] * 3)
    tied = np.flatnonzero(near[:, 0] == side)
    place = near[tied, 1:] * coarse / side
    cell = np.minimum(place.astype(int), coarse - 1)
    masters = far_bricks[cell @ [coarse, 1], :4] + len(near)
    shares = np.where(grid([2, 2]), (place - cell)[:, None], 1 - (place - cell)[:, None]).prod(2)
    gaps = np.kron(np.c_[np.ones(len(tied)), -shares, np.zeros((len(tied), 3))][:, None], np.eye(3))
    ties = np.c_[tied, masters, masters[:, :3]]  # padded to the size of a brick
    points = np.r_[near, far * side / coarse + [side, 0, 0]]
    bricks = np.r_[near_bricks, far_bricks + len(near)]
    each = elastic(*brick_gradients(points[bricks[[0, -1]]]))
    penalties = _PENALTY * each[0, 0, 0] * gaps.swapaxes(1, 2) @ gaps
    kind = np.repeat([0, 1], [len(near_bricks), len(far_bricks)])
    return points, np.r_[bricks, ties], np.concatenate([each[kind], penalties])


def _shell(joints: int, _: Random) -> Elements:
    """Degenerated bricks: the two faces of each move with the middle's motions and rotations."""
    points, bricks = _bricks(_cells(2 * joints, [1, 1], layers=1))
    faces = _rolled(points * [1, 1, 0.5])
    middle, corners = (faces[::2] + faces[1::2]) / 2, bricks[:, ::2] // 2
    arms = (faces[bricks] - middle[bricks // 2]).reshape(-1, 3)
    moving = modes_of(arms, 3).reshape(-1, 4, 2, 3, 6)
    spread = np.einsum("ecsam,cd->ecsadm", moving, np.eye(4)).reshape(-1, 24, 24)
    matrices = spread.swapaxes(1, 2) @ elastic(*brick_gradients(faces[bricks])) @ spread
    # Nothing else resists a turn about the normal. A rigid motion turns all four corners alike.
    normal = np.pad(arms[1::8], ((0, 0), (3, 0)))
    drilling = np.einsum("cd,em,en->ecmdn", np.eye(4) - 0.25, normal, normal).reshape(-1, 24, 24)
    return middle, corners, matrices + 0.01 * drilling


BUILDERS: dict[str, Callable[[int, Random], Elements]] = {
    "casting": _casting,
    "wall": _wall,
    "slab": _slab,
    "laminate": _laminate,
    "bearing": _bearing,
    "bonded": _bonded,
    "shell": _shell,
}
