"""PETSc's CG, for solves of our own with a preconditioner that exists already."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats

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


class _Product:
    def __init__(self, times: Callable[[Floats], Floats]) -> None:
        self.mult = lambda _, x, y: np.copyto(y.array_w, times(x.array_r))


def ritz_values(
    times: Callable[[Floats], Floats], solve: Callable[[Floats], Floats], load: Floats, steps: int
) -> Floats:
    """Of a serial operator under its preconditioner, from so many steps of CG at most."""
    operator = PETSc.Mat().createPython((len(load),) * 2, _Product(times), PETSc.COMM_SELF)
    with ExitStack() as cleanup:
        cleanup.callback(operator.destroy)
        operator.setUp()
        ksp, x, b = cleanup.enter_context(inner_cg(operator, partial(_Product(solve).mult, None)))
        ksp.setTolerances(rtol=1e-5, atol=0.0, divtol=1e100, max_it=steps)
        ksp.setComputeEigenvalues(True)
        b.array_w[:] = load
        ksp.solve(b, x)
        return np.array(ksp.computeEigenvalues().real)
