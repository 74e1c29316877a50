"""Compress a printed octet lattice, and compare its stiffness with the closed form.

    python examples/printed.py -cells 20

The faces of a cube move as in a uniform strain, so the inside does too. Beams that only stretch
give C11 = rho E / 6 at the relative density rho (Deshpande, Fleck and Ashby, 2001). Bending adds
12 I / (A L^2) of that: a beam at 45 degrees is sheared as much as it is stretched.
"""

import sys

import numpy as np
import petsc4py
import scipy.sparse as sp
from scipy.spatial import cKDTree

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

options = PETSc.Options()
cells, pitch, radius = options.getInt("cells", 12), 2.0, 0.1  # in mm
young, shear, strain = 110e3, 41e3, -1e-3  # titanium, in MPa
length, area, inertia = pitch / 2**0.5, np.pi * radius**2, np.pi * radius**4 / 4

index = np.indices([2 * cells + 1] * 3).reshape(3, -1).T
index = index[index.sum(axis=1) % 2 == 0]
points = index * pitch / 2
ends = cKDTree(points).query_pairs(1.01 * length, output_type="ndarray")
on_face = index % (2 * cells) == 0
share = 0.5 ** (on_face[ends[:, 0]] & on_face[ends[:, 1]]).sum(axis=1)  # the face halves a beam

# A beam resists the gap and the twist between its halves, if each moved rigidly with its end.
span = points[ends[:, 1]] - points[ends[:, 0]]
along = span[:, :, None] * span[:, None] / length**2
across, lever = np.eye(3) - along, np.cross(np.eye(3), span[:, None] / 2)
one = np.broadcast_to(np.eye(3), along.shape)
gap = np.block([[-one, lever, one, lever], [0 * one, -one, 0 * one, one]])
law = np.zeros((len(ends), 6, 6))
law[:, :3, :3] = young * (area * along + 12 * inertia / length**2 * across)
law[:, 3:, 3:] = inertia * (2 * shear * along + young * across)
blocks = gap.swapaxes(1, 2) @ (law * share[:, None, None] / length) @ gap
rows = (6 * ends[:, :, None] + np.arange(6)).reshape(-1, 12)
whole = sp.csr_matrix(
    (blocks.ravel(), (rows.repeat(12, axis=1).ravel(), np.tile(rows, 12).ravel()))
)

matrix = PETSc.Mat().createAIJ(whole.shape, 6, csr=(whole.indptr, whole.indices, whole.data))
motion, load = matrix.createVecs()
held = np.repeat(on_face.any(axis=1), 6)
motion.array[2::6] = strain * points[:, 2] * held[2::6]
matrix.zeroRowsColumns(np.flatnonzero(held).astype(PETSc.IntType), young * area, motion, load)

ksp = PETSc.KSP().create()
ksp.setOperators(matrix)
ksp.setType("cg")
ksp.setTolerances(rtol=1e-8)
ksp.getPC().setType("python")
ksp.getPC().setPythonType("petsc_fretsaw.PC")
ksp.setFromOptions()
ksp.solve(load, motion)

modulus = motion.array @ (whole @ motion.array) / (cells * pitch) ** 3 / strain**2
density = 24 * area * length / pitch**3
expected = density * young / 6 * (1 + 12 * inertia / (area * length**2))
print(f"{len(ends)} beams, {ksp.getIterationNumber()} iterations")
print(f"C11: {modulus:.3f} MPa; closed form: {expected:.3f} MPa")
