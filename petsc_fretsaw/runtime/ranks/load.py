"""The load that a solve is for, once KSPSolve has taken a null space out of it."""

from contextlib import ExitStack
from functools import cache

from petsc4py import PETSc

from ..arrays import Floats
from .operators import operators_of, owned


def as_solved(ksp: PETSc.KSP, b: PETSc.Vec, transposed: bool = False) -> Floats:
    with ExitStack() as cleanup, operators_of(ksp) as (operator, matrix):
        source = operator if operator == matrix or _projects_by_the_operator() else matrix
        space = source.getNullSpace() if transposed else source.getTransposeNullSpace()
        if not owned(cleanup, space).handle:
            return b.array_r
        space.remove(load := owned(cleanup, b.copy()))
        return load.array_r.copy()


@cache
def _projects_by_the_operator() -> bool:
    """Releases of PETSc differ in which matrix they ask, so this tries it on one row."""
    comm = PETSc.COMM_SELF
    with ExitStack() as cleanup:
        pair = [
            owned(cleanup, PETSc.Mat().createAIJ(1, csr=([0, 1], [0], [1.0]), comm=comm))
            for _ in "AP"
        ]
        pair[0].setTransposeNullSpace(owned(cleanup, PETSc.NullSpace().create(True, comm=comm)))
        ksp, (x, b) = owned(cleanup, PETSc.KSP().create(comm)), pair[0].createVecs()
        ksp.setOperators(*pair)
        ksp.setType("preonly")
        owned(cleanup, ksp.getPC()).setType("none")
        owned(cleanup, b).set(1)
        ksp.solve(b, owned(cleanup, x))
        return bool(x.norm() == 0)
