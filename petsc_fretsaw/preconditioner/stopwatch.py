"""The time of each stage, for -ksp_view and -log_view."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from petsc4py import PETSc

STAGES = ("read", "levels", "cuts", "extension", "order", "factor", "mend", "probe", "apply")


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = dict.fromkeys(STAGES, 0.0)
        # All at once: -log_view needs the same events, in the same order, on every rank.
        self._events = {name: PETSc.Log.Event(f"Fretsaw{name.title()}") for name in STAGES}

    def total(self) -> float:
        return sum(self.seconds.values())

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        """A stage inside another is not counted twice."""
        began = perf_counter() - self.total()
        self._events[stage].begin()
        try:
            yield
        finally:
            self._events[stage].end()
            self.seconds[stage] += perf_counter() - self.total() - began
