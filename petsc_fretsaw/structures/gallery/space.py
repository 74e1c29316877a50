"""Trusses in space."""

from ..model.truss import Truss
from .shapes import Random, edges_of, face_centred, grid, in_some_tiles, shaken_tetrahedra, within


def space_truss(name: str, joints: int, random: Random) -> Truss:
    if name == "scaffold":
        points, cells = shaken_tetrahedra(joints, random)
        bars = edges_of(cells)[0]
        return Truss(points, bars, ea=10 ** random.uniform(-1, 1, len(bars)))
    if name == "peridynamic":
        points = grid([max(4, round(joints ** (1 / 3)))] * 3)
        return Truss(points, within(points, 3.01))
    points = face_centred(joints, 100 if name == "roof" else 1)
    truss = Truss(points, within(points, 1.01))
    if name == "composite":
        truss.ea[in_some_tiles(points[truss.bars].mean(axis=1) // 4.3, 0.3, random)] = 1e4
    return truss
