"""Points, neighbours and random fields that several structures share."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import Delaunay, cKDTree

from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.graph import distinct_pairs

Random: TypeAlias = np.random.Generator


def grid(shape: Sequence[int]) -> Floats:
    return np.ascontiguousarray(np.indices(shape, float).reshape(len(shape), -1).T)


def within(points: Floats, reach: float) -> Ints:
    return cKDTree(points).query_pairs(reach, output_type="ndarray")


def edges_of(simplices: Ints) -> tuple[Ints, Ints]:
    """The distinct edges, and those of each simplex."""
    corners = np.column_stack(np.triu_indices(simplices.shape[1], 1))
    edges, number = distinct_pairs(simplices[:, corners].reshape(-1, 2))
    return edges, number.reshape(len(simplices), -1)


def in_some_tiles(tiles: Floats, share: float, random: Random) -> Flags:
    tile = tiles.astype(int)
    return (random.random(tile.max(axis=0) + 1) < share)[tuple(tile.T)]


def density(at: Floats, random: Random, member: float) -> Floats:
    """From 0 to 1, in connected members of about this spacing, as an optimisation leaves it."""
    cells = 4 * at / member
    noise = random.standard_normal(np.ceil(cells.max(axis=0)).astype(int) + 2)
    field = gaussian_filter(noise, 3.0, mode="wrap")
    level = map_coordinates(field / field.std(), cells.T, order=3, mode="nearest")
    return 1 / (1 + np.exp(np.minimum(15 * (np.abs(level) - 0.6), 50)))


def face_centred(joints: int, width: float = 1) -> Floats:
    """One apart, in a block that is so many times as wide as it is deep."""
    depth = (2 * joints / width**2) ** (1 / 3)
    points = grid([max(3, round(depth * each)) for each in (width, width, 1)])
    return points[points.sum(axis=1) % 2 == 0] / 2**0.5


def body_centred(joints: int) -> Floats:
    corners = grid([max(3, round((joints / 2) ** (1 / 3)))] * 3)
    return (corners[:, None] + [[0.0], [0.5]]).reshape(-1, 3)


def shaken_tetrahedra(joints: int, random: Random) -> tuple[Floats, Ints]:
    points = body_centred(joints)
    cells = Delaunay(points).simplices
    spans = points[cells[:, 1:]] - points[cells[:, :1]]
    edges, number = edges_of(cells)
    is_short = np.linalg.norm(np.subtract(*points[edges.T]), axis=1) < 1.01
    kept = cells[is_short[number].all(axis=1) & (np.abs(np.linalg.det(spans)) > 0.4)]
    used, renumbered = np.unique(kept, return_inverse=True)
    return points[used] + random.uniform(-0.12, 0.12, (len(used), 3)), renumbered.reshape(-1, 4)


def held_and_loaded(points: Floats, stiffest: Floats, random: Random) -> tuple[Flags, Floats]:
    """The joints on the left, and gravity and random loads on the rest, unless they are void."""
    held = points[:, 0] < points[:, 0].min() + 0.75
    loads = random.standard_normal(points.shape) - np.eye(points.shape[1])[-1]
    solid = np.minimum(1, 1e4 * stiffest / np.quantile(stiffest, 0.9)) ** 2
    return held, loads * (solid * ~held)[:, None]
