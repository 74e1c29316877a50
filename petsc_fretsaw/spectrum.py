"""The extreme eigenvalues of a preconditioned matrix, from the Lanczos process in PETSc's CG."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .errors import FretsawError
from .runtime.ranks.krylov import inner_ksp
from .runtime.ranks.operators import operators_of


class Spectrum(NamedTuple):
    """Estimates from within: the true interval is at least this wide."""

    lambda_min: float
    lambda_max: float
    condition_number: float


def estimate_spectrum(ksp: PETSc.KSP, max_iterations: int = 1000) -> Spectrum:
    """The spectrum of the operator of `ksp` under its preconditioner. Collective.

    It comes from at most `max_iterations` steps of CG on a random load.
    """
    ksp.setUp()
    with ExitStack() as cleanup:
        pc, (operator, other) = ksp.getPC(), ksp.getOperators()
        for each in (pc, operator, other):
            cleanup.callback(each.destroy)
        return lanczos(operator, other, pc.apply, max_iterations)


def print_spectrum(pc: PETSc.PC, apply: Any) -> None:
    with operators_of(pc) as operators:
        low, high, condition = lanczos(*operators, apply)
    line = f"lambda_min {low:.6g}, lambda_max {high:.6g}, condition number {condition:.6g}"
    PETSc.Sys.Print(f"fretsaw spectrum: {line}", comm=pc.getComm())


def lanczos(
    operator: PETSc.Mat, assembled: PETSc.Mat, apply: Any, max_iterations: int = 1000
) -> Spectrum:
    """`apply(x, y)` is the preconditioner. Only the assembled matrix need have a diagonal."""
    with inner_ksp(operator, apply) as (ksp, x, load):
        ksp.setTolerances(rtol=1e-10, atol=0.0, max_it=max_iterations)
        ksp.setComputeEigenvalues(True)
        # A load in the operator's range suits a free truss too.
        assembled.getDiagonal(load)
        random = np.random.default_rng(operator.getOwnershipRange()[0])
        scale = np.sqrt(np.where(load.array_r > 0, load.array_r, 1))
        x.array_w[:] = random.standard_normal(len(scale)) / scale
        operator.mult(x, load)
        ksp.solve(load, x)
        values = ksp.computeEigenvalues().real
    if len(values) == 0 or not values.min() > 0:
        raise FretsawError(
            "the spectrum cannot be estimated: CG broke down, so the operator or its"
            " preconditioner is not symmetric positive definite"
        )
    return Spectrum(float(values.min()), float(values.max()), float(values.max() / values.min()))
