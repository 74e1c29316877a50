"""The Python context of the PC: PETSc's protocol, and nothing else."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .options import print_help, read_options
from .preconditioner.host.guest import Guest
from .preconditioner.host.living import move_in, move_out
from .preconditioner.host.messages import audible
from .preconditioner.setup.report import view
from .preconditioner.setup.statistics import Statistics
from .spectrum import print_spectrum


class PC:
    """Use with `-pc_type python -pc_python_type petsc_fretsaw.PC`.

    `failure`, `statistics` and `setCoordinates` are for users. PETSc calls the rest.
    """

    def __init__(self) -> None:
        self._guest = Guest()

    @property
    def failure(self) -> str | None:
        """Why the last solve failed, if that was for the matrix or the load; or else None."""
        return self._guest.memory.failure

    @failure.setter
    def failure(self, message: str | None) -> None:
        self._guest.memory.failure = message

    @property
    def statistics(self) -> Statistics | None:
        """What was built and done so far; None until a set-up succeeds. It is not collective."""
        solver = self._guest.solver
        return replace(solver.statistics, work=replace(solver.work)) if solver else None

    def setCoordinates(self, coordinates: ArrayLike) -> None:
        """As `PCSetCoordinates`: `coordinates` has a row for each of this rank's joints.

        Call it before the set-up.
        """
        self._guest.memory.coordinates = np.array(coordinates, float)

    def create(self, pc: PETSc.PC) -> None:
        move_in(pc, self._guest)

    def destroy(self, pc: PETSc.PC) -> None:
        move_out(pc, self._guest)
        self._guest.abandon_solves()
        self._guest.release()

    def reset(self, pc: PETSc.PC) -> None:
        self._guest.memory.forget_matrix()
        self._guest.abandon_solves()
        self._guest.release()

    def setFromOptions(self, pc: PETSc.PC) -> None:
        guest = self._guest
        print_help(pc)
        with audible(pc):
            guest.memory.options = read_options(pc, guest.memory.options)
        if guest.solver is not None and guest.solver.settings != guest.memory.settings(pc):
            guest.release()  # the next use sets up again

    def setUp(self, pc: PETSc.PC) -> None:
        with audible(pc):
            self._guest.set_up(pc)
            if self._guest.solver and self._guest.memory.options.view_spectrum:
                print_spectrum(pc, partial(self.apply, pc))

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with audible(pc):
            self._guest.apply(pc, x, y, transposed=False)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with audible(pc):
            self._guest.apply(pc, x, y, transposed=True)

    def matApply(self, pc: PETSc.PC, x: PETSc.Mat, y: PETSc.Mat) -> None:
        with audible(pc):
            self._guest.apply_to_many(pc, x.getDenseArray(readonly=True), y.getDenseArray())

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        with audible(pc):
            self._guest.begin_solve(pc, ksp, b, x)

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        with audible(pc):
            self._guest.end_solve(pc, ksp, b, x)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            view(self._guest.solver, self._guest.memory.options.settings.method, viewer)


def guest_of(context: PC) -> Guest:
    """For the rest of this package."""
    return context._guest
