"""The lug's three lowest modes of vibration, by shift-and-invert in SLEPc."""

from typing import Any

import numpy as np
import part
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from slepc4py import SLEPc

petsc_options = {
    "st_ksp_type": "cg",
    "st_pc_type": "python",
    "st_pc_python_type": "petsc_fretsaw.PC",
    "st_ksp_norm_type": "natural",
    "st_ksp_rtol": 1e-8,
    "st_type": "sinvert",
    "eps_target": 0,
    "eps_nev": 3,
    "eps_tol": 1e-7,
}

mesh = part.lug(0.12)
space = fem.functionspace(mesh, ("Lagrange", 2, (3,)))
clamp = fem.dirichletbc(np.zeros(3), fem.locate_dofs_geometrical(space, part.at_wall), space)


def stress(u: Any) -> Any:
    return 2 * ufl.sym(ufl.grad(u)) + 1.5 * ufl.div(u) * ufl.Identity(3)


u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
stiffness = assemble_matrix(fem.form(ufl.inner(stress(u), ufl.grad(v)) * ufl.dx), [clamp])
mass = assemble_matrix(fem.form(ufl.inner(u, v) * ufl.dx), [clamp], diag=0.0)
stiffness.assemble()
mass.assemble()
part.for_peers(stiffness, space)

for key, value in part.solver_options(petsc_options).items():
    part.OPTIONS[key] = value
solver = SLEPc.EPS().create(part.COMM)
solver.setOperators(stiffness, mass)
solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
solver.setFromOptions()
steps: list[bool] = []
solver.getST().getKSP().setMonitor(lambda _, count, __: steps.append(count > 0))
seconds = part.timed(solver.solve)

mode = fem.Function(space)
solver.getEigenvector(0, mode.x.petsc_vec)
mode.x.array[:] *= np.sign(mode.x.petsc_vec.sum())
mode.x.scatter_forward()
squares = [solver.getEigenvalue(k).real for k in range(3)]
part.PETSc.Sys.Print(f"angular frequencies: {np.sqrt(squares)}")
counts = {"rows": stiffness.size[0], "iterations": sum(steps)}
part.save(mesh, mode, stress(mode), seconds=seconds, eigenvalues=squares, **counts)
