"""One truss under this and two built-in preconditioners, each chosen by options alone.

For a measurement, with tuned peers and memory, use `python -m petsc_fretsaw compare`.
"""

from petsc4py import PETSc

from petsc_fretsaw import gallery

truss = gallery.make("inclusions", 3000)
PETSc.Options().insertString("-gamg_pc_type gamg -gamg_mg_levels_ksp_type richardson")
PETSc.Options().insertString("-gamg_mg_levels_pc_type sor -icc_pc_type icc")
PETSc.Options().insertString("-gamg_mg_levels_pc_sor_diagonal_shift 1e-12")
for name in ("fretsaw", "gamg", "icc"):
    solution = truss.solve(PETSc.COMM_SELF, options_prefix=f"{name}_")
    compliance = (solution.displacements * truss.loads).sum()
    print(f"{name:8} {solution.iterations:5} iterations, compliance {compliance:.6g}")
