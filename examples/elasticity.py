"""Plane elasticity assembled by scikit-fem. The coordinates let the PC saw it as a truss."""

import numpy as np
import scipy.sparse as sp
import skfem
from petsc4py import PETSc
from skfem.models.elasticity import lame_parameters, linear_elasticity

mesh = skfem.MeshTri.init_tensor(np.linspace(0, 4, 161), np.linspace(0, 1, 41))
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
stiffness = sp.csr_matrix(linear_elasticity(*lame_parameters(1e3, 0.3)).assemble(basis))
weight = skfem.LinearForm(lambda v, _: -v[1]).assemble(basis)

indices = stiffness.indptr.astype(PETSc.IntType), stiffness.indices.astype(PETSc.IntType)
A = PETSc.Mat().createAIJ(stiffness.shape, csr=(*indices, stiffness.data), comm=PETSc.COMM_SELF)
u, load = A.createVecs()
load.array_w[:] = weight
clamped = basis.get_dofs(lambda x: x[0] == 0).all().astype(PETSc.IntType)
A.zeroRowsColumns(clamped, x=u, b=load)

ksp = PETSc.KSP().create(PETSc.COMM_SELF)
ksp.setOperators(A)
ksp.setType("cg")
ksp.setTolerances(rtol=1e-8)
pc = ksp.getPC()
pc.setType("python")
pc.setPythonType("petsc_fretsaw.PC")
pc.setCoordinates(mesh.p.T.copy())
ksp.setFromOptions()
ksp.solve(load, u)
print(f"{mesh.nvertices} nodes, {ksp.getIterationNumber()} iterations")
print(f"tip deflection: {u.array_r.min():.4f}")
