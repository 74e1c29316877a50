"""PETSc's Krylov methods, for solves of our own with a preconditioner that exists already."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from petsc4py import PETSc

from .operators import null_spaces, owned

Apply = Callable[[PETSc.Vec, PETSc.Vec], None]


class _Borrowed:
    def __init__(self, apply: Apply) -> None:
        self.apply = self.applyTranspose = lambda _, x, y: apply(x, y)


@contextmanager
def inner_ksp(
    operator: PETSc.Mat, apply: Apply, is_cg: bool = True
) -> Iterator[tuple[PETSc.KSP, PETSc.Vec, PETSc.Vec]]:
    """CG in the natural norm, or GMRES; a solution and a load. No option of the user's reaches it.

    In a transposed solve, `apply` must be the transposed one.
    """
    with ExitStack() as cleanup:
        ksp, (x, load) = PETSc.KSP().create(operator.getComm()), _vectors_for(operator)
        pc = ksp.getPC()
        for each in (ksp, pc, x, load):
            cleanup.callback(each.destroy)
        ksp.setOptionsPrefix("pc_fretsaw_inner_")
        ksp.setOperators(operator)
        ksp.setType("cg" if is_cg else "gmres")
        if is_cg:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        pc.setType("python")
        pc.setPythonContext(_Borrowed(apply))
        yield ksp, x, load


def _vectors_for(operator: PETSc.Mat) -> tuple[PETSc.Vec, PETSc.Vec]:
    """Of the type of its null modes, if it has any: PETSc cannot mix nested and plain vectors."""
    with ExitStack() as cleanup:
        modes = [
            owned(cleanup, mode)
            for each in null_spaces(operator, cleanup)
            for mode in each.getVecs()
        ]
        return (modes[0].duplicate(), modes[0].duplicate()) if modes else operator.createVecs()
