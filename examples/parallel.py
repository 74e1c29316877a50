"""Each rank assembles only its own bars of a triangular lattice; no rank sees the whole truss.

mpirun -n 2 python examples/parallel.py -side 500 -ksp_view
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

comm, options = PETSc.COMM_WORLD, PETSc.Options()
side = options.getInt("side", 120)
first, end = (side * rank // comm.size for rank in (comm.rank, comm.rank + 1))
joint = np.arange(first * side, end * side, dtype=PETSc.IntType)
y, x = np.divmod(joint, side)

A = PETSc.Mat().createAIJ(((2 * len(joint), None),) * 2, bsize=2, nnz=(14, 8))
for dx, dy in ((1, 0), (0, 1), (-1, 1)):
    start = joint[(x + dx >= 0) & (x + dx < side) & (y + dy < side)]
    ends = np.column_stack([start, start + dx + side * dy])
    axis = np.array([dx + dy / 2, dy * 3**0.5 / 2])
    bar = np.outer(np.r_[axis, -axis], np.r_[axis, -axis])
    A.setValuesBlockedRCV(ends, ends, np.tile(bar.ravel(), (len(ends), 1)), addv=True)
A.assemble()
pinned = joint[x == 0]
A.zeroRowsColumns(np.r_[2 * pinned, 2 * pinned + 1])
u, load = A.createVecs()
load.array_w[1::2] = np.where(x == 0, 0, -1 / side**2)

ksp = PETSc.KSP().create()
ksp.setOperators(A)
ksp.setType("cg")
ksp.setTolerances(rtol=1e-8)
ksp.getPC().setType("python")
ksp.getPC().setPythonType("petsc_fretsaw.PC")
ksp.setFromOptions()
ksp.solve(load, u)
if ksp.getConvergedReason() <= 0:
    sys.exit(f"no convergence: reason {ksp.getConvergedReason()}")
PETSc.Sys.Print(f"{side * side} joints on {comm.size} ranks, {ksp.getIterationNumber()} iterations")
PETSc.Sys.Print(f"compliance: {load.dot(u):.6g}")
ksp.destroy()
