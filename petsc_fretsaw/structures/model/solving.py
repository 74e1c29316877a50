"""Linear solves through a KSP that obeys PETSc's options."""

import warnings
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...errors import FretsawError, FretsawWarning, counted
from ...pc import PC, driver_of
from ...preconditioner.host.state import Options
from ...preconditioner.methods.settings import Settings
from ...preconditioner.verdict.supports import lift
from ...runtime.arrays import Floats
from ...runtime.progress import report
from ...runtime.ranks.team import Team

_TOLERANCE = 1e-11
_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}
_Reason = PETSc.KSP.ConvergedReason
_OTHERWISE = "Go back to the default solver, or factor with -{prefix}pc_fretsaw_type exact"
_REMEDIES = {
    _Reason.DIVERGED_MAX_IT: "Allow more with -{prefix}ksp_max_it, or use the default solver",
    _Reason.DIVERGED_INDEFINITE_MAT: "The matrix is indefinite: use -{prefix}ksp_type gmres",
    _Reason.DIVERGED_NANORINF: "Look for a load or a stiffness that is out of range",
}


class Solved(NamedTuple):
    x: Floats  # all rows, on every rank
    iterations: int
    residuals: Floats


def solve_system(
    matrix: PETSc.Mat, loads: dict[str, Floats], prefix: str | None = None
) -> dict[str, Solved]:
    """Each named load, given by own rows, on one set-up. Not converging is an error.

    CG and the fretsaw PC are used, unless the options say otherwise.
    """
    with ExitStack() as cleanup:
        ksp, (x, b) = PETSc.KSP().create(matrix.getComm()), matrix.createVecs()
        pc, options = ksp.getPC(), PETSc.Options(prefix)
        for each in (ksp, pc, x, b):
            cleanup.callback(each.destroy)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        ksp.setTolerances(rtol=_TOLERANCE, atol=0.0)
        if options.getString("ksp_type", "cg") == "cg":
            ksp.setType("cg")
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        if options.getString("pc_type", "python") == "python":
            pc.setType("python")
            pc.setPythonContext(_expecting(len(loads)))
        try:
            ksp.setFromOptions()
            ksp.setMonitor(lambda _, iteration, __: report(f"iteration {iteration}"))
            report("setting the solver up")
            ksp.setUp()
            context = pc.getPythonContext() if pc.getType() == "python" else None
            ours = context if isinstance(context, PC) else None
            return {
                name: _solve(ksp, ours, matrix, load, b, x, f"in the case '{name}', " * bool(name))
                for name, load in loads.items()
            }
        except PETSc.Error as error:
            if isinstance(error.__cause__, FretsawError | MemoryError):
                raise error.__cause__ from None
            raise


def _expecting(solves: int) -> PC:
    """A context whose default for the solves per set-up is this."""
    context = PC()
    driver_of(context).state.options = Options(Settings(solves=solves))
    return context


def _solve(
    ksp: PETSc.KSP,
    context: PC | None,
    matrix: PETSc.Mat,
    load: Floats,
    b: PETSc.Vec,
    x: PETSc.Vec,
    where: str,
) -> Solved:
    team, solver = Team(matrix.getComm()), driver_of(context).solver if context else None
    # With the supports moved first, their loads cannot swamp the norm.
    moved, left = (None, load) if solver is None else lift(solver, matrix, load)
    # A power of two keeps the squares in the norms in range, and changes no digit.
    unit = 2.0 ** np.frexp(team.max(np.abs(left).max(initial=0)))[1] if solver else 1.0
    b.array_w[:] = left / unit
    ksp.setConvergenceHistory(reset=True)
    with warnings.catch_warnings():  # what these say is checked below
        warnings.filterwarnings("ignore", ".*(preonly|no equilibrium)", FretsawWarning)
        ksp.solve(b, x)
    if context is not None and context.failure is not None:
        raise FretsawError(where + context.failure)
    reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
    unchecked = reason == _Reason.CONVERGED_ITS
    if reason <= 0 or (unchecked and not _in_equilibrium(matrix, x, b)):
        cause = "a large residual" if reason > 0 else _REASONS.get(reason, str(reason))
        remedy = _REMEDIES.get(reason, _OTHERWISE).format(prefix=ksp.getOptionsPrefix() or "")
        raise FretsawError(
            f"{where}the solve did not converge: {cause} after {counted(iterations, 'iteration')}."
            f" {remedy}"
        )
    own = x.array_r * unit + (0 if moved is None else moved)
    return Solved(np.concatenate(team.gather(own)), iterations, ksp.getConvergenceHistory() * unit)


def _in_equilibrium(matrix: PETSc.Mat, x: PETSc.Vec, load: PETSc.Vec) -> bool:
    """For -ksp_type preonly, which reports success without looking."""
    residual = load.duplicate()
    matrix.mult(x, residual)
    residual.axpy(-1.0, load)
    size = residual.norm()
    residual.destroy()
    rounding = 1e-14 * matrix.norm(PETSc.NormType.INFINITY) * x.norm()
    return bool(size <= min(1e-8 * load.norm() + rounding, 1e-2 * load.norm()))
