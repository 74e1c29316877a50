"""Size the bars of a cantilever for stiffness at constant volume, with one KSP throughout.

Only the values of the matrix change, so set-ups reuse the cuts and ordering while they are good.
"""

import numpy as np
from petsc4py import PETSc

from petsc_fretsaw import gallery

truss = gallery.make("lattice", 5000)
span = truss.joints[truss.bars[:, 1]] - truss.joints[truss.bars[:, 0]]
length = np.linalg.norm(span, axis=1)

ksp = PETSc.KSP().create(PETSc.COMM_SELF)
ksp.setType("cg")
ksp.setTolerances(rtol=1e-8)
ksp.getPC().setType("python")
ksp.getPC().setPythonType("petsc_fretsaw.PC")
ksp.setFromOptions()

for step in range(8):
    matrix, load = truss.assemble(PETSc.COMM_SELF)
    u = load.duplicate()
    ksp.setOperators(matrix)
    ksp.solve(load, u)
    print(f"step {step}: compliance {load.dot(u):.5g}, {ksp.getIterationNumber()} iterations")

    # Optimality criteria: give material to the bars with more than the mean strain.
    moved = u.array_r.reshape(-1, 2)
    strain = np.abs(np.sum((moved[truss.bars[:, 1]] - moved[truss.bars[:, 0]]) * span, axis=1))
    strain /= length**2
    area = np.clip(truss.ea * np.sqrt(strain / strain.mean()), 0.2, 5)
    truss.ea = area * length.sum() / (area @ length)
ksp.destroy()
