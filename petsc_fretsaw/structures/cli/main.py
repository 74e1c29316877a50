"""Start-up, messages and exit status: 0 done, 1 bad input or no solution, 2 bad usage."""

import re
import signal
import sys
import warnings
from typing import Any

from ...errors import FretsawError
from ...runtime import progress
from ...runtime.extras import require, require_petsc
from .arguments import UsageError, parse, split_off_petsc
from .terminal import say

_READ_AT_EXIT = ("log_view", "options_left", "options_view", "memory_view", "malloc_view")


def _say(level: str, message: object) -> None:
    text = " ".join(str(message).removeprefix("petsc_fretsaw: ").split())
    say(f"petsc-fretsaw: {level}: {text}", to=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _petsc_cause(error: Exception) -> str:
    """PETSc's message without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    return "PETSc: " + " ".join(line for line in lines if not re.search(r"\(\) (at|line) ", line))


def main() -> int:
    # Python's own handler would wait for a kernel to return, and then print a traceback.
    before = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        return _run()
    except KeyboardInterrupt:  # while a file was being written
        return 128 + signal.SIGINT
    finally:
        signal.signal(signal.SIGINT, before)
        say()


def _run() -> int:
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

    from ...runtime.ranks.native import is_option_used
    from . import compare, precompile, solve

    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would take it for a crash
    warnings.showwarning = _show_warning
    try:
        with progress.shown(PETSc.COMM_WORLD.rank == 0):
            commands = {"solve": solve.run, "compare": compare.run, "compile": precompile.run}
            commands[arguments.command](arguments)
    except (FretsawError, ImportError, OSError, MemoryError, PETSc.Error) as error:
        if PETSc.COMM_WORLD.rank == 0:
            cause = error.__cause__ if isinstance(error.__cause__, FretsawError) else error
            _say("error", _petsc_cause(cause) if isinstance(cause, PETSc.Error) else cause)
        # No rank may leave before the line is out: mpirun ends the others at the first failure.
        if not isinstance(error, MemoryError | PETSc.Error):
            PETSc.COMM_WORLD.barrier()
        return 1
    for name in PETSc.Options().getAll() if PETSc.COMM_WORLD.rank == 0 else ():
        if f"-{name}" in petsc_words and not is_option_used(name) and name not in _READ_AT_EXIT:
            _say("warning", f"nothing used the option -{name}: check its spelling")
    return 0
