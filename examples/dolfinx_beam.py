"""A beam in DOLFINx, set up as for GAMG. Also under mpirun.

-poisson 0.49 makes it nearly incompressible; -hyperelastic bends it far, by Newton's method.
"""

import sys

import numpy as np
import petsc4py
from mpi4py import MPI

petsc4py.init(sys.argv)
import ufl  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from dolfinx.fem.petsc import assemble_matrix, assemble_vector  # noqa: E402
from petsc4py import PETSc  # noqa: E402

options = PETSc.Options()
cells, poisson = options.getInt("cells", 16), options.getReal("poisson", 0.3)
box = mesh.create_box(
    MPI.COMM_WORLD, [np.zeros(3), np.array([4.0, 1, 1])], [4 * cells, cells, cells]
)
space = fem.functionspace(box, ("Lagrange", 1, (3,)))
wall = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
clamp = fem.dirichletbc(np.zeros(3), wall, space)

u, lame = fem.Function(space), 2 * poisson / (1 - 2 * poisson)
strain, stretch = ufl.sym(ufl.grad(u)), ufl.Identity(3) + ufl.grad(u)
energy = ufl.inner(strain, strain) + lame / 2 * ufl.tr(strain) ** 2
if options.hasName("hyperelastic"):
    swelling = ufl.ln(ufl.det(stretch))
    energy = (ufl.inner(stretch, stretch) - 3) / 2 - swelling + lame / 2 * swelling**2
residual = ufl.derivative((energy + 0.002 * u[2]) * ufl.dx, u)
forms = fem.form(residual), fem.form(ufl.derivative(residual, u))

ksp = PETSc.KSP().create(box.comm)
ksp.setType("cg")
ksp.setTolerances(rtol=1e-8)
ksp.getPC().setType("python")
ksp.getPC().setPythonType("petsc_fretsaw.PC")
ksp.setFromOptions()
for step in range(5 if options.hasName("hyperelastic") else 1):
    A, b = assemble_matrix(forms[1], bcs=[clamp]), assemble_vector(forms[0])
    A.assemble()
    b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    clamp.set(b.array_w)
    change = A.createVecRight()
    change.array_w[:] = space.tabulate_dof_coordinates().ravel()[: change.local_size]
    A.setNearNullSpace(PETSc.NullSpace().createRigidBody(change))
    ksp.setOperators(A)
    ksp.solve(b, change)
    if ksp.getConvergedReason() <= 0:
        sys.exit(f"no convergence: reason {ksp.getConvergedReason()}")
    PETSc.Sys.Print(f"step {step}: {ksp.getIterationNumber()} iterations")
    u.x.array[: change.local_size] -= change.array_r
    u.x.scatter_forward()
PETSc.Sys.Print(f"tip deflection: {box.comm.allreduce(u.x.array.min(), MPI.MIN):.5f}")
