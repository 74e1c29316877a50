"""The solvers of the comparison, each at the best settings found. See docs/benchmarks.md."""

from typing import NamedTuple

from petsc4py import PETSc


class Solver(NamedTuple):
    options: str
    package: str | None = None  # the external package that it needs
    in_parallel: str | None = ""  # options that replace these on several ranks; None: it cannot


_FRETSAW = "-pc_type python -pc_python_type petsc_fretsaw.PC -pc_fretsaw_type"
_CHOLESKY = "-pc_type cholesky -pc_factor_mat_solver_type"

# The likely winners come first, as the best time so far sets the cap for the rest.
SOLVERS = {
    "patch": Solver(f"{_FRETSAW} patch"),
    "mumps": Solver(f"{_CHOLESKY} mumps -mat_mumps_icntl_7 2", "mumps"),
    "cholmod": Solver(f"{_CHOLESKY} cholmod -mat_cholmod_nmethods 2", "suitesparse", None),
    "gamg": Solver("-pc_type gamg"),
    "ml": Solver("-pc_type ml", "ml"),
    "boomeramg": Solver("-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS", "hypre"),
    "tree": Solver(f"{_FRETSAW} tree"),
    "icc": Solver("-pc_type icc", in_parallel="-pc_type bjacobi -sub_pc_type icc"),
    "jacobi": Solver("-pc_type pbjacobi"),
}
OURS = ("patch", "tree")


def missing(name: str, ranks: int) -> str | None:
    """Why this solver cannot run here, if so."""
    solver = SOLVERS[name]
    if solver.package is not None and not PETSc.Sys.hasExternalPackage(solver.package):
        return f"this PETSc lacks {solver.package}"
    return "serial only" if ranks > 1 and solver.in_parallel is None else None


def options_of(name: str, ranks: int) -> dict[str, str]:
    solver = SOLVERS[name]
    words = ((ranks > 1 and solver.in_parallel) or solver.options).split()
    chosen = {key[1:]: value for key, value in zip(words[::2], words[1::2], strict=True)}
    krylov = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_rtol": "1e-8"}
    return krylov | {"ksp_max_it": "1000000", "ksp_atol": "0"} | chosen
