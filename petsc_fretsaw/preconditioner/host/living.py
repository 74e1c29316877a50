"""The PCs that are alive: PCSetCoordinates must find them, and the interpreter's exit too."""

import atexit
import sys

from mpi4py import MPI
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.native import coordinate_receiver, disarm, route_coordinates
from ..setup.preconditioner import Preconditioner
from .guest import Guest

_MEMORY = "petsc_fretsaw.memory"
# By handle, in order of creation. A petsc4py object here would keep its PC alive for ever.
_living: dict[int, Guest] = {}
_abandoned: list[Preconditioner] = []


def _receive(handle: int, points: Floats) -> None:
    _living[handle].memory.coordinates = points


_RECEIVER = coordinate_receiver(_receive)


def move_in(pc: PETSc.PC, guest: Guest) -> None:
    """The guest takes over the memory of any that the PC had before."""
    earlier, given = pc.getAttr(_MEMORY), guest.memory.coordinates
    guest.memory = earlier or guest.memory
    if given is not None:
        guest.memory.coordinates = given
    pc.setAttr(_MEMORY, guest.memory)
    _living[pc.handle] = guest
    route_coordinates(pc.handle, _RECEIVER)


def move_out(pc: PETSc.PC, guest: Guest) -> None:
    if _living.get(pc.handle) is guest:
        del _living[pc.handle]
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
    while _living and not PETSc.Sys.isFinalized():
        handle, guest = _living.popitem()
        if guest.solver is not None and guest.solver.team.size > 1:
            _abandoned.append(guest.solver)
            guest.solver = None
        disarm(handle)
