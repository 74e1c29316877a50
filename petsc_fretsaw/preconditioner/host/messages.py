"""Warnings and refusals, said once for all ranks, in any host language."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ...errors import FretsawError, FretsawWarning
from ...runtime.ranks.native import is_called_from_python
from ...runtime.ranks.team import Team


def warn(team: Team, message: str) -> None:
    with team.together():  # a warnings filter may turn it into an error
        if team.rank == 0:
            warnings.warn(f"petsc_fretsaw: {message}", FretsawWarning, stacklevel=2)


@contextmanager
def printing_refusals(pc: PETSc.PC) -> Iterator[None]:
    """Compiled code between PETSc and Python, or in its place, shows only an error code."""
    try:
        yield
    except FretsawError as error:
        frame = sys._getframe()
        while frame.f_back is not None:
            frame = frame.f_back
        is_ours = frame.f_globals.get("__name__", "").startswith(f"{__name__.partition('.')[0]}.")
        if (is_ours or not is_called_from_python()) and pc.getComm().rank == 0:
            print(f"petsc_fretsaw: {error}", file=sys.stderr, flush=True)
        raise
