"""The Python context of the PC: PETSc's protocol, and nothing else."""

import atexit
import warnings
from contextlib import ExitStack
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .arrays import Floats
from .errors import FretsawWarning
from .options import Options, print_help, read_options
from .parallel.coarse import PC_FAILED
from .parallel.native import disarm
from .parallel.team import Team
from .solver.preconditioner import Preconditioner
from .solver.report import concerns, summary
from .solver.reuse import Precedent
from .solver.settings import Settings
from .spectrum import lanczos

# Handles, in order of creation. A petsc4py object here would keep its PC alive for ever.
_living: dict[int, None] = {}


@atexit.register
def _release_survivors() -> None:
    """PETSc 3.18 crashes if it is left to destroy a Python PC after Python has gone."""
    while _living and not PETSc.Sys.isFinalized():
        disarm(_living.popitem()[0])


class PC:
    """Use with `-pc_type python -pc_python_type petsc_fretsaw.PC`.

    PETSc calls all methods but `setCoordinates`. `failure` says why the last apply gave no result,
    and is None if it gave one.
    """

    def __init__(self) -> None:
        self.failure: str | None = None
        self._options = Options()
        self._coordinates: Floats | None = None
        self._solver: Preconditioner | None = None
        self._warned: set[str] = set()

    def setCoordinates(self, coordinates: ArrayLike) -> None:
        """Give the (x, y) of this rank's joints, so that plane elasticity can be sawn.

        Call it before the set-up. `PETSc.PC.setCoordinates` never reaches a Python context.
        """
        self._coordinates = np.array(coordinates, float)

    def create(self, pc: PETSc.PC) -> None:
        _living[pc.handle] = None

    def destroy(self, pc: PETSc.PC) -> None:
        _living.pop(pc.handle, None)
        self._release()

    def reset(self, pc: PETSc.PC) -> None:
        self._release()

    def setFromOptions(self, pc: PETSc.PC) -> None:
        print_help(pc)
        self._options = read_options(pc, self._options)
        if self._solver is not None and self._solver.settings != self._settings(pc):
            self._release()  # the next apply sets up again

    def setUp(self, pc: PETSc.PC) -> None:
        precedent = self._release()
        self.failure = None
        team = Team(pc.getComm())
        with ExitStack() as cleanup:
            operator, matrix = pc.getOperators()
            cleanup.callback(operator.destroy)
            cleanup.callback(matrix.destroy)
            coordinates = self._checked_coordinates(team, matrix.getLocalSize()[0])
            self._solver = Preconditioner(matrix, self._settings(pc), coordinates, precedent)
            for topic, message in concerns(self._solver).items():
                if topic not in self._warned:
                    self._warned.add(topic)
                    _warn(team, message)
            if self._options.view_spectrum:
                low, high, condition = lanczos(operator, partial(self.apply, pc))
                line = (
                    f"lambda_min {low:.6g}, lambda_max {high:.6g}, condition number {condition:.6g}"
                )
                PETSc.Sys.Print(f"fretsaw spectrum: {line}", comm=team.comm)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(pc, x.array_r[:, None], y.array_w[:, None])

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.apply(pc, x, y)

    def matApply(self, pc: PETSc.PC, x: PETSc.Mat, y: PETSc.Mat) -> None:
        self._apply(pc, x.getDenseArray(readonly=True), y.getDenseArray())

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        # Not the PC's failed reason: that would stick, and spoil the next solve with a sound load.
        if self.failure is not None:
            ksp.setConvergedReason(PC_FAILED)

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.failure = None

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        if self._solver is None:
            viewer.printfASCII(f"  method: {self._options.settings.method} (not set up)\n")
            return
        for line in summary(self._solver):
            viewer.printfASCII(f"  {line}\n")
        coarse = self._solver.extended.coarse
        if coarse is not None:
            viewer.pushASCIITab()
            coarse.ksp.view(viewer)
            viewer.popASCIITab()

    def _apply(self, pc: PETSc.PC, loads: Floats, results: Floats) -> None:
        if self._solver is None:  # PETSc does not repeat a failed set-up for an unchanged matrix
            self.setUp(pc)
        assert self._solver is not None
        self.failure = None
        for column in range(loads.shape[1]):
            self.failure = self._solver.apply(loads[:, column], results[:, column]) or self.failure
        if self.failure is not None:
            # As PETSc's own PCs do. An exception here would leave the user's vectors locked.
            results[:] = np.inf
            _warn(self._solver.team, self.failure)

    def _settings(self, pc: PETSc.PC) -> Settings:
        prefix = f"{pc.getOptionsPrefix() or ''}pc_fretsaw_coarse_"
        return self._options.settings._replace(coarse_prefix=prefix)

    def _release(self) -> Precedent | None:
        solver, self._solver = self._solver, None
        if solver is None:
            return None
        solver.destroy()
        return solver.precedent

    def _checked_coordinates(self, team: Team, rows: int) -> Floats | None:
        given = self._coordinates
        if not team.any(given is not None):
            return None
        if given is not None and given.ndim == 2 and given.shape[1] == 3 and not given[:, 2].any():
            given = given[:, :2]
        fits = given is not None and given.size == rows and given.shape[1:] in ((), (2,))
        if given is None or not fits:
            shape = "none" if given is None else f"shape {given.shape}"
            problem = (
                f"rank {team.rank} has {rows} rows but coordinates of {shape}: give setCoordinates"
                " one (x, y) for each of the rank's joints"
            )
        elif not np.isfinite(given).all():
            problem = "the coordinates hold NaN or infinity: give setCoordinates finite ones"
        else:
            problem = None
        team.refuse(problem)
        return None if given is None else given.ravel()


def _warn(team: Team, message: str) -> None:
    with team.together():  # a warnings filter may turn it into an error
        if team.rank == 0:
            warnings.warn(f"petsc_fretsaw: {message}", FretsawWarning, stacklevel=2)
