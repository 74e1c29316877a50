"""Leave PETSc usable when an exception ends an apply, wherever in it that comes.

PETSc locks the vector that it hands over, and the load of a solve. An exception skips the
unlocking, and every later solve would fail on its own work vector.
"""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any

from petsc4py import PETSc

from ...runtime.ranks.native import unlock


def guard(context: Any, name: str, on_error: Callable[[], None]) -> None:
    """Put a guard before the method `name(pc, x, y)` of this one context.

    Python raises a signal that came during PETSc's own work as it enters the next function, before
    any `try` there. A generator resumes inside its `try`, and `min` hands it the arguments from C.
    """

    def receive() -> Generator[int, Any, None]:
        while True:
            given: list[PETSc.Object] = []
            interrupt = None
            try:
                given.append((yield 0))
            except GeneratorExit:
                raise
            except BaseException as error:
                given, interrupt = [None], error
            given.append((yield 0))
            given.append((yield 0))
            try:
                if interrupt is not None:
                    raise interrupt
                getattr(type(context), name)(context, *given)
            except BaseException:
                guard(context, name, on_error)
                unlock(given[1])
                on_error()
                raise

    next(receiver := receive())
    setattr(context, name, partial(min, key=receiver.send))
