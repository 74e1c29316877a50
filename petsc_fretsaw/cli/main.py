"""Start-up, messages and exit status: 0 done, 1 bad input or no solution, 2 bad usage."""

import re
import sys
import warnings
from typing import Any

from ..errors import FretsawError
from ..extras import require, require_petsc
from .arguments import UsageError, parse, split_off_petsc


def _say(level: str, message: object) -> None:
    text = " ".join(str(message).removeprefix("petsc_fretsaw: ").split())
    print(f"petsc-fretsaw: {level}: {text}", file=sys.stderr, flush=True)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _petsc_cause(error: Exception) -> str:
    """PETSc's message without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    return "PETSc: " + " ".join(line for line in lines if not re.search(r"\(\) (at|line) ", line))


def main() -> int:
    own, petsc_words = split_off_petsc(sys.argv[1:])
    try:
        arguments = parse(own)
        require("mpi4py.MPI")
        require("petsc4py").init([sys.argv[0], *petsc_words])
        require_petsc()
    except (UsageError, ImportError) as error:
        _say("error", error)
        return 2 if isinstance(error, UsageError) else 1

    # Only now: these initialise PETSc, which had to see its options first.
    from petsc4py import PETSc

    from . import compare, solve

    warnings.showwarning = _show_warning
    try:
        (solve if arguments.command == "solve" else compare).run(arguments)
    except (FretsawError, ImportError, OSError, MemoryError, PETSc.Error) as error:
        if PETSc.COMM_WORLD.rank == 0:
            cause = error.__cause__ if isinstance(error.__cause__, FretsawError) else error
            _say("error", _petsc_cause(cause) if isinstance(cause, PETSc.Error) else cause)
        # No rank may leave before the line is out: mpirun ends the others at the first failure.
        if not isinstance(error, MemoryError | PETSc.Error):
            PETSc.COMM_WORLD.barrier()
        return 1
    return 0
