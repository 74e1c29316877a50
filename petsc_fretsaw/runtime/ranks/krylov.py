"""PETSc's CG, for solves of our own with a preconditioner that exists already."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from petsc4py import PETSc

Apply = Callable[[PETSc.Vec, PETSc.Vec], None]


class _Borrowed:
    def __init__(self, apply: Apply) -> None:
        self.apply = lambda _, x, y: apply(x, y)


@contextmanager
def inner_cg(operator: PETSc.Mat, apply: Apply) -> Iterator[tuple[PETSc.KSP, PETSc.Vec, PETSc.Vec]]:
    """A KSP in the natural norm, a solution and a load. The user's options do not reach it."""
    with ExitStack() as cleanup:
        ksp, (x, load) = PETSc.KSP().create(operator.getComm()), operator.createVecs()
        pc = ksp.getPC()
        for each in (ksp, pc, x, load):
            cleanup.callback(each.destroy)
        ksp.setOptionsPrefix("pc_fretsaw_inner_")
        ksp.setOperators(operator)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        pc.setType("python")
        pc.setPythonContext(_Borrowed(apply))
        yield ksp, x, load
