"""Trusses in the plane."""

import numpy as np
from scipy.spatial import Delaunay

from ...errors import FretsawError
from ...runtime.arrays import Floats, Ints
from ..model.truss import Truss
from .shapes import Random, density, grid, in_some_tiles, within

_ROW_HEIGHT = 3**0.5 / 2


def triangulation(name: str, joints: int, random: Random) -> tuple[Floats, Ints]:
    cells = joints / 0.66 if name == "perforated" else joints
    rows = max(3, round((cells / (64 if name == "slender" else 1)) ** 0.5))
    columns = max(3, round(cells / rows))
    points, faces = _braced_grid(columns, rows) if name == "braced" else _lattice(columns, rows)
    if name == "irregular":
        row, column = np.divmod(np.arange(len(points)), columns)
        inner = (column > 0) & (column < columns - 1) & (row > 0) & (row < rows - 1)
        points[inner] += random.uniform(-0.35, 0.35, (inner.sum(), 2))
        faces = Delaunay(points).simplices
    if name == "perforated":
        points, faces = _perforate(points, faces, np.array([columns - 1, (rows - 1) * _ROW_HEIGHT]))
    return points, faces


def plane_truss(name: str, joints: int, random: Random) -> Truss:
    if name == "ground":
        points = grid([max(3, round(joints**0.5))] * 2)
        bars = within(points, 1.5)
        return Truss(points, bars, ea=1e-6 + density(points[bars].mean(axis=1), random, 24))
    points, faces = triangulation(name, joints, random)
    truss = Truss(points, triangles=faces)
    if name == "contrast":
        truss.ea = 10 ** random.uniform(-2, 2, len(truss.bars))
    if name == "diluted":
        truss.ea[random.random(len(truss.bars)) < 0.2] = 1e-6
    if name == "inclusions":
        truss.ea[in_some_tiles(points[truss.bars].mean(axis=1) // 11, 0.35, random)] = 1e4
    return truss


def warren(bays: int) -> Truss:
    """A bridge of equilateral triangles. Joints 0 to `bays` are its deck, from the left."""
    if bays < 1:
        raise FretsawError(f"a Warren bridge needs at least 1 bay, not {bays}")
    bay = np.arange(bays)
    top = bays + 1 + bay
    points = np.column_stack([bay + 0.5, np.full(bays, _ROW_HEIGHT)])
    faces = np.r_[np.c_[bay, bay + 1, top], np.c_[top[:-1], top[1:], bay[1:]]]
    return _bridge(bays, points, faces)


def pratt(bays: int) -> Truss:
    """Square bays whose diagonals fall towards the middle. The deck is as in `warren`."""
    if bays < 2:
        raise FretsawError(f"a Pratt bridge needs at least 2 bays, not {bays}")
    low = np.arange(1, bays - 1)
    top = bays + low
    left = (2 * low < bays)[:, None]
    first = np.where(left, np.c_[low, low + 1, top], np.c_[low, low + 1, top + 1])
    second = np.where(left, np.c_[top, top + 1, low + 1], np.c_[top, top + 1, low])
    ends = [[0, 1, bays + 1], [bays - 1, bays, 2 * bays - 1]]
    points = np.column_stack([np.arange(1, bays), np.ones(bays - 1)])
    return _bridge(bays, points, np.r_[first, second, ends])


def _bridge(bays: int, top: Floats, faces: Ints) -> Truss:
    """Pinned at the left, on a roller at the right, with a unit weight on each joint between."""
    deck = np.column_stack([np.arange(bays + 1), np.zeros(bays + 1)])
    truss = Truss(np.r_[deck, top], triangles=faces)
    truss.pin(0)
    truss.roller(bays)
    truss.load(np.arange(1, bays), (0, -1))
    return truss


def _cells(columns: int, rows: int) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
    """Each joint's row and column, and the four corners of each cell."""
    row, column = np.divmod(np.arange(columns * rows), columns)
    a = np.flatnonzero((column < columns - 1) & (row < rows - 1))
    return row, column, a, a + 1, a + columns, a + columns + 1


def _lattice(columns: int, rows: int) -> tuple[Floats, Ints]:
    row, column, a, b, c, d = _cells(columns, rows)
    odd = (row[a] % 2 == 1)[:, None]
    lower = np.where(odd, np.c_[a, b, d], np.c_[a, b, c])
    upper = np.where(odd, np.c_[a, d, c], np.c_[b, d, c])
    return np.column_stack([column + 0.5 * (row % 2), row * _ROW_HEIGHT]), np.r_[lower, upper]


def _braced_grid(columns: int, rows: int) -> tuple[Floats, Ints]:
    row, column, a, b, c, d = _cells(columns, rows)
    faces = np.r_[np.c_[a, b, c], np.c_[b, d, c], np.c_[a, b, d]]
    return np.column_stack([column, row]).astype(float), faces


def _perforate(points: Floats, faces: Ints, extent: Floats) -> tuple[Floats, Ints]:
    """Cut a round hole of radius 8 in every whole tile of 22 by 22."""
    centre = points[faces].mean(axis=1)
    whole = (centre < extent // 22 * 22).all(axis=1)
    kept = faces[~(whole & (np.linalg.norm(centre % 22 - 11, axis=1) < 8))]
    used, renumbered = np.unique(kept, return_inverse=True)
    return points[used], renumbered.reshape(-1, 3)
