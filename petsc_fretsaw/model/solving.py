"""One linear solve through a KSP that obeys PETSc's options."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats
from ..errors import FretsawError
from ..parallel.team import Team
from ..pc import PC

_TOLERANCE = 1e-11
_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}


class Solved(NamedTuple):
    x: Floats  # all rows, on every rank
    iterations: int
    residuals: Floats


def solve_system(matrix: PETSc.Mat, load: PETSc.Vec, prefix: str | None = None) -> Solved:
    """CG and the fretsaw PC, unless the options say otherwise. Not converging is an error."""
    with ExitStack() as cleanup:
        ksp, x = PETSc.KSP().create(matrix.getComm()), load.duplicate()
        pc, options = ksp.getPC(), PETSc.Options(prefix)
        for each in (ksp, pc, x):
            cleanup.callback(each.destroy)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        ksp.setTolerances(rtol=_TOLERANCE, atol=0.0)
        if options.getString("ksp_type", "cg") == "cg":
            ksp.setType("cg")
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        if options.getString("pc_type", "python") == "python":
            pc.setType("python")
            pc.setPythonContext(PC())
        try:
            ksp.setFromOptions()
            ksp.setConvergenceHistory()
            ksp.solve(load, x)
        except PETSc.Error as error:
            if isinstance(error.__cause__, FretsawError | MemoryError):
                raise error.__cause__ from None
            raise
        context = pc.getPythonContext() if pc.getType() == "python" else None
        if isinstance(context, PC) and context.failure is not None:
            raise FretsawError(context.failure)
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        unchecked = reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        if reason <= 0 or (unchecked and not _in_equilibrium(matrix, x, load)):
            cause = "a large residual" if reason > 0 else _REASONS.get(reason, str(reason))
            raise FretsawError(
                f"the solve did not converge: {cause} after {iterations} iterations."
                f" Allow more with -{prefix or ''}ksp_max_it, or go back to the default solver"
            )
        whole = np.concatenate(Team(matrix.getComm()).gather(x.array_r.copy()))
        return Solved(whole, iterations, ksp.getConvergenceHistory().copy())


def _in_equilibrium(matrix: PETSc.Mat, x: PETSc.Vec, load: PETSc.Vec) -> bool:
    """For -ksp_type preonly, which reports success without looking."""
    residual = load.duplicate()
    matrix.mult(x, residual)
    residual.axpy(-1.0, load)
    size = residual.norm()
    residual.destroy()
    rounding = 1e-14 * matrix.norm(PETSc.NormType.INFINITY) * x.norm()
    return bool(size <= min(1e-8 * load.norm() + rounding, 1e-2 * load.norm()))
