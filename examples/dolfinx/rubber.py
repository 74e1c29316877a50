"""A lug of incompressible rubber: quadratic displacements and linear pressures in one matrix."""

from typing import Any

import part
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

petsc_options = {
    "ksp_type": "gmres",
    "pc_type": "python",
    "pc_python_type": "petsc_fretsaw.PC",
    "ksp_gmres_restart": 100,
    "ksp_rtol": 1e-9,
    "ksp_error_if_not_converged": True,
}

mesh = part.lug(0.11)
fields = [element("Lagrange", "tetrahedron", 2, shape=(3,)), element("Lagrange", "tetrahedron", 1)]
space = fem.functionspace(mesh, mixed_element(fields))
motions = space.sub(0).collapse()[0]
wall = fem.locate_dofs_geometrical((space.sub(0), motions), part.at_wall)
clamp = fem.dirichletbc(fem.Function(motions), wall, space.sub(0))


def stress(u: Any, p: Any) -> Any:
    return 2 * ufl.sym(ufl.grad(u)) - p * ufl.Identity(3)


(u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
problem = LinearProblem(
    (ufl.inner(stress(u, p), ufl.grad(v)) - q * ufl.div(u)) * ufl.dx,
    -1e-3 * v[2] * ufl.dx,
    bcs=[clamp],
    petsc_options_prefix="lug_",
    petsc_options=part.solver_options(petsc_options),
)
seconds, (u, p) = part.timed(problem.solve), ufl.split(problem.u)
counts = {"rows": problem.A.size[0], "iterations": problem.solver.its}
part.save(mesh, u, stress(u, p), seconds=seconds, **counts)
