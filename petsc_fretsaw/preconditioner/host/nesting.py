"""Whether a KSP is known to be a part of a larger solver.

A part is handed residuals and noise, not the user's load, so it gets no verdict and no warning.
A tab level alone does not tell: it is 1 inside PCASM, but also for the one linear solver of a
SNES. Nor does a prefix alone, which a user may choose freely.
"""

import re

from petsc4py import PETSc

# The prefixes of PETSc's subdomain solvers, smoothers, splits and estimates of eigenvalues.
_PARTS = (
    r"sub|mg_levels|mg_coarse|mg_fine|esteig|fieldsplit_.+|pc_bddc_(dirichlet|neumann|coarse).*"
    r"|is_local[DN]|pc_hpddm_(levels|coarse).*|deflation|galerkin|lsc"
)
# These pass a whole solve on. They are parts only inside a part.
_RELAYS = r"\d+|up|ksp|redundant|telescope|redistribute"
_PART = re.compile(rf"(^|_)({_PARTS})_(({_RELAYS})_)*$")
_PRECONDITIONED_EIGENSOLVERS = ("lobpcg", "blopex", "gd", "jd", "rqcg", "primme")


def is_part(solver: PETSc.KSP | PETSc.PC) -> bool:
    prefix = solver.getOptionsPrefix() or ""
    # From PETSc 3.25 a split indents only its KSP, and not the PC in it.
    if (solver.getTabLevel() > 0 or "fieldsplit_" in prefix) and _PART.search(prefix):
        return True
    if not prefix.endswith("st_"):
        return False
    # SLEPc's one KSP solves under shift-and-invert, and only preconditions under LOBPCG.
    options = PETSc.Options(prefix.removesuffix("st_") or None)
    return (
        options.getString("st_type", "") == "precond"
        or options.getString("eps_type", "") in _PRECONDITIONED_EIGENSOLVERS
    )
