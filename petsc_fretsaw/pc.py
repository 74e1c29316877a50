"""The Python context of the PC: PETSc's protocol, and nothing else."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .errors import FretsawError
from .options import print_help, read_options
from .preconditioner.host.driver import Driver
from .preconditioner.host.interrupts import guard
from .preconditioner.host.messages import printing_refusals
from .preconditioner.host.registry import register, unregister
from .preconditioner.host.report import view
from .preconditioner.setup.series.statistics import Statistics
from .spectrum import print_spectrum

_APPLIES = "apply", "applyTranspose", "applySymmetricLeft", "applySymmetricRight"


class PC:
    """Use with `-pc_type python -pc_python_type petsc_fretsaw.PC`.

    `failure`, `statistics` and `setCoordinates` are for users. PETSc calls the rest.
    """

    def __init__(self) -> None:
        self._driver = Driver()

    @property
    def failure(self) -> str | None:
        """Why the last solve failed, if that was for the matrix or the load; or else None."""
        return self._driver.state.failure

    @failure.setter
    def failure(self, message: str | None) -> None:
        self._driver.state.failure = message

    @property
    def statistics(self) -> Statistics | None:
        """What was built and done so far; None until a set-up succeeds. It is not collective."""
        solver = self._driver.solver
        return replace(solver.statistics, work=replace(solver.work)) if solver else None

    def setCoordinates(self, coordinates: ArrayLike) -> None:
        """As `PCSetCoordinates`: `coordinates` has a row for each of this rank's joints.

        Call it before the set-up.
        """
        self._driver.state.coordinates = np.array(coordinates, float)

    def create(self, pc: PETSc.PC) -> None:
        register(pc, self._driver)
        for name in _APPLIES:
            guard(self, name, self._driver.unwind)

    def destroy(self, pc: PETSc.PC) -> None:
        unregister(pc, self._driver)
        for name in _APPLIES:
            vars(self).pop(name, None)
        self._driver.release()

    def reset(self, pc: PETSc.PC) -> None:
        self._driver.state.forget_matrix()
        self._driver.release()

    def setFromOptions(self, pc: PETSc.PC) -> None:
        driver = self._driver
        print_help(pc)
        with printing_refusals(pc):
            driver.state.options = read_options(pc, driver.state.options)
        if driver.solver is not None and driver.solver.settings != driver.state.settings(pc):
            driver.release()  # the next use sets up again

    def setUp(self, pc: PETSc.PC) -> None:
        with printing_refusals(pc):
            self._driver.set_up(pc)
            if self._driver.solver and self._driver.state.options.view_spectrum:
                print_spectrum(pc, partial(PC.apply, self, pc))

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with printing_refusals(pc):
            self._driver.apply(pc, x, y, transposed=False)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with printing_refusals(pc):
            self._driver.apply(pc, x, y, transposed=True)

    def applySymmetricLeft(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with printing_refusals(pc):
            raise FretsawError(
                "-ksp_type qcg and -ksp_pc_side symmetric need a preconditioner in two halves, and"
                " a cycle has none: use -ksp_type stcg or gltr, or the left or the right side"
            )

    applySymmetricRight = applySymmetricLeft

    def matApply(self, pc: PETSc.PC, x: PETSc.Mat, y: PETSc.Mat) -> None:
        with printing_refusals(pc):
            self._driver.apply_to_many(pc, x.getDenseArray(readonly=True), y.getDenseArray(), False)

    def matApplyTranspose(self, pc: PETSc.PC, x: PETSc.Mat, y: PETSc.Mat) -> None:
        with printing_refusals(pc):
            self._driver.apply_to_many(pc, x.getDenseArray(readonly=True), y.getDenseArray(), True)

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        with printing_refusals(pc):
            self._driver.begin_solve(pc, ksp, b, x)

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        with printing_refusals(pc):
            self._driver.end_solve(pc, ksp, b, x)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            view(self._driver.solver, self._driver.state.options.settings.method, viewer)


def driver_of(context: PC) -> Driver:
    """For the rest of this package."""
    return context._driver
