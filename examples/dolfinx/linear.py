"""A steel lug under its weight, in quadratic tetrahedra. -poisson sets Poisson's ratio."""

from typing import Any

import numpy as np
import part
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

petsc_options = {
    "ksp_type": "cg",
    "pc_type": "python",
    "pc_python_type": "petsc_fretsaw.PC",
    "ksp_norm_type": "natural",
    "ksp_rtol": 1e-7,
    "ksp_error_if_not_converged": True,
}

mesh, poisson = part.lug(0.1), part.OPTIONS.getReal("poisson", 0.3)
space = fem.functionspace(mesh, ("Lagrange", 2, (3,)))
clamp = fem.dirichletbc(np.zeros(3), fem.locate_dofs_geometrical(space, part.at_wall), space)


def stress(u: Any) -> Any:
    strain, shear = ufl.sym(ufl.grad(u)), 210e9 / (2 + 2 * poisson)
    return 2 * shear * (strain + poisson / (1 - 2 * poisson) * ufl.tr(strain) * ufl.Identity(3))


u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
problem = LinearProblem(
    ufl.inner(stress(u), ufl.grad(v)) * ufl.dx,
    -77e3 * v[2] * ufl.dx,
    bcs=[clamp],
    petsc_options_prefix="lug_",
    petsc_options=part.solver_options(petsc_options),
)
part.for_peers(problem.A, space)
seconds = part.timed(problem.solve)
counts = {"rows": problem.A.size[0], "iterations": problem.solver.its}
part.save(mesh, problem.u, stress(problem.u), seconds=seconds, **counts)
