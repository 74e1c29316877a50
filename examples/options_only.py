"""A plain petsc4py program that knows nothing of petsc_fretsaw: a lattice cantilever.

python examples/options_only.py -ksp_type cg -pc_type python -pc_python_type petsc_fretsaw.PC
"""

import sys

import numpy as np
import petsc4py
import scipy.sparse as sp

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

side = PETSc.Options().getInt("side", 150)
y, x = np.divmod(np.arange(side * side), side)
joint = y * side + x

# Each joint has bars to the right, upwards and along one diagonal.
matrix = sp.csr_matrix((2 * side * side,) * 2)
for dx, dy in ((1, 0), (0, 1), (1, 1)):
    start = joint[(x + dx < side) & (y + dy < side)]
    identity = sp.eye(side * side, format="csr")
    stretch = sp.kron(identity[start + dx + side * dy] - identity[start], [[dx, dy]])
    matrix += stretch.T @ stretch / np.hypot(dx, dy) ** 3
matrix.sort_indices()

indices = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType)
A = PETSc.Mat().createAIJ(matrix.shape, csr=(*indices, matrix.data), comm=PETSc.COMM_SELF)
A.zeroRowsColumns(np.flatnonzero(np.repeat(x == 0, 2)).astype(PETSc.IntType))
u, load = A.createVecs()
load[2 * side * side - 1] = -1.0

ksp = PETSc.KSP().create(PETSc.COMM_SELF)
ksp.setOperators(A)
ksp.setTolerances(rtol=1e-8)
ksp.setFromOptions()
ksp.solve(load, u)
if ksp.getConvergedReason() <= 0:
    sys.exit(f"no convergence: reason {ksp.getConvergedReason()}")
print(f"{side * side} joints, {ksp.getIterationNumber()} iterations")
print(f"tip deflection: {u[2 * side * side - 1]:.5f}")
