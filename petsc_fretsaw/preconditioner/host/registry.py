"""The PCs that are alive: PCSetCoordinates must find them, and the interpreter's exit too."""

import atexit
import sys

from mpi4py import MPI
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.native import coordinate_receiver, disarm, route_coordinates
from ..setup.preconditioner import Preconditioner
from .driver import Driver

_STATE = "petsc_fretsaw.state"
# By handle, in order of creation. A petsc4py object here would keep its PC alive for ever.
_drivers: dict[int, Driver] = {}
_abandoned: list[Preconditioner] = []


def _receive(handle: int, points: Floats) -> None:
    _drivers[handle].state.coordinates = points


_RECEIVER = coordinate_receiver(_receive)


def register(pc: PETSc.PC, driver: Driver) -> None:
    """The driver takes over the state of any that the PC had before."""
    earlier, given = pc.getAttr(_STATE), driver.state.coordinates
    driver.state = earlier or driver.state
    if given is not None:
        driver.state.coordinates = given
    pc.setAttr(_STATE, driver.state)
    _drivers[pc.handle] = driver
    route_coordinates(pc.handle, _RECEIVER)


def unregister(pc: PETSc.PC, driver: Driver) -> None:
    if _drivers.get(pc.handle) is driver:
        del _drivers[pc.handle]
        route_coordinates(pc.handle, None)


@atexit.register
def _release_survivors() -> None:
    """PETSc 3.18 crashes if it is left to destroy a Python PC after Python has gone.

    Nothing here may wait for other ranks: this one may be leaving alone, on an exception.
    """
    # `python -m mpi4py` promises to abort then, but petsc4py's exit would wait for the others.
    is_failing = "mpi4py.run" in sys.modules and hasattr(sys, "last_value")
    if is_failing and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1:
        sys.stdout.flush()
        MPI.COMM_WORLD.Abort(1)
    while _drivers and not PETSc.Sys.isFinalized():
        handle, driver = _drivers.popitem()
        if driver.solver is not None and driver.solver.team.size > 1:
            _abandoned.append(driver.solver)
            driver.solver = None
        disarm(handle)
