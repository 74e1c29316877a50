"""A whole topology optimisation: the stiffest cantilever from 40% of its outline, by SIMP.

python examples/topology.py -side 200 -steps 60 -picture design.png
Add PETSc's options, such as -pc_type gamg, to time another solver.
"""

import sys
from time import perf_counter

import numpy as np
import petsc4py
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

options = PETSc.Options()
high = options.getInt("side", 100)
wide, volume, poisson = 2 * high, 0.4, 0.3

# One bilinear element in plane stress, by Gauss's rule.
corners = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
law = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]]) / (1 - poisson**2)
unit = np.zeros((8, 8))
for point in corners / 3**0.5:
    dx, dy = (corners * (1 + corners * point)[:, ::-1] / 2).T
    strain = np.zeros((3, 8))
    strain[0, ::2], strain[1, 1::2], strain[2, ::2], strain[2, 1::2] = dx, dy, dy, dx
    unit += strain.T @ law @ strain / 4

node = np.arange((wide + 1) * (high + 1)).reshape(wide + 1, high + 1)
nodes = node[:-1, :-1].reshape(-1, 1) + [0, 1, high + 1, high + 2]
dofs = (2 * nodes[:, :, None] + [0, 1]).reshape(-1, 8)
places = np.repeat(dofs, 8, axis=1).ravel(), np.tile(dofs, 8).ravel()


def stiffness(density: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = sp.csr_matrix((np.outer(1e-9 + density.ravel() ** 3, unit).ravel(), places))
    return rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data


def smoothed(field: np.ndarray) -> np.ndarray:
    return gaussian_filter(field, max(high / 120, 1))


design = np.full((wide, high), volume)
A = PETSc.Mat().createAIJ((2 * node.size,) * 2, 2, csr=stiffness(design), comm=PETSc.COMM_SELF)
A.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
u, load = A.createVecs()
u.array_w[:] = np.indices(node.shape).reshape(2, -1).T.ravel()
A.setNearNullSpace(PETSc.NullSpace().createRigidBody(u))
load[2 * node[-1, high // 2] + 1] = -1.0

ksp = PETSc.KSP().create(PETSc.COMM_SELF)
ksp.setOperators(A)
ksp.setType("cg")
ksp.setNormType(PETSc.KSP.NormType.NATURAL)
ksp.setTolerances(rtol=1e-8)
ksp.getPC().setType("python")
ksp.getPC().setPythonType("petsc_fretsaw.PC")
ksp.setFromOptions()

began, solving = perf_counter(), 0.0
for step in range(options.getInt("steps", 50)):
    density = smoothed(design)
    A.setValuesCSR(*stiffness(density))
    A.assemble()
    A.zeroRowsColumns(np.arange(2 * (high + 1), dtype=PETSc.IntType))
    solving -= perf_counter()
    ksp.solve(load, u)
    solving += perf_counter()
    if ksp.getConvergedReason() <= 0:
        sys.exit(f"no convergence: reason {ksp.getConvergedReason()}")
    print(f"step {step}: compliance {u.dot(load):.6g}, {ksp.getIterationNumber()} iterations")

    # The optimality criterion, with its multiplier found by bisection.
    moved = u.array_r[dofs]
    gain = smoothed(density**2 * np.sum(moved @ unit * moved, axis=1).reshape(design.shape))
    wanted, low, top = design * np.sqrt(np.maximum(gain, 0)), 1e-9, 1e9
    while top > 1.0001 * low:
        middle = (low * top) ** 0.5
        trial = np.clip(np.clip(wanted / middle, design - 0.2, design + 0.2), 0, 1)
        low, top = (middle, top) if trial.mean() > volume else (low, middle)
    design = trial
print(f"{node.size} joints: {perf_counter() - began:.1f} s, of which {solving:.1f} s in the solver")

if options.hasName("picture"):
    from matplotlib.image import imsave

    imsave(options.getString("picture"), smoothed(design).T, cmap="gray_r", origin="lower")
