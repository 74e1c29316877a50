"""A soft lug that sags far under its weight, by Newton's method in four steps of the load.

Its tetrahedra are quadratic. With -degree 1 they are linear, and half as large.
"""

import numpy as np
import part
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

petsc_options = {
    "ksp_type": "cg",
    "pc_type": "python",
    "pc_python_type": "petsc_fretsaw.PC",
    "ksp_norm_type": "natural",
    "ksp_rtol": 1e-5,
    "snes_rtol": 1e-8,
    "snes_linesearch_type": "none",
    "snes_error_if_not_converged": True,
}

degree = part.OPTIONS.getInt("degree", 2)
mesh = part.lug(0.06 * degree)
space = fem.functionspace(mesh, ("Lagrange", degree, (3,)))
clamp = fem.dirichletbc(np.zeros(3), fem.locate_dofs_geometrical(space, part.at_wall), space)

u, weight = fem.Function(space), fem.Constant(mesh, 0.0)
stretch = ufl.variable(ufl.Identity(3) + ufl.grad(u))
swelling = ufl.ln(ufl.det(stretch))
energy = (ufl.inner(stretch, stretch) - 3) / 2 - swelling + 0.75 * swelling**2
problem = NonlinearProblem(
    ufl.derivative((energy + weight * u[2]) * ufl.dx(degree=degree), u),
    u,
    bcs=[clamp],
    petsc_options_prefix="lug_",
    petsc_options=part.solver_options(petsc_options),
)
part.for_peers(problem.A, space)
seconds = iterations = 0
for weight.value in 0.002 * np.arange(1, 5):
    seconds += part.timed(problem.solve)
    iterations += problem.solver.getLinearSolveIterations()
counts = {"rows": problem.A.size[0], "iterations": iterations}
part.save(mesh, u, ufl.diff(energy, stretch), seconds=seconds, **counts)
