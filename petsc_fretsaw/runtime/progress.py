"""Lines on standard error that show long work going on. Only the command turns them on."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import perf_counter

_QUIET = 2.0  # seconds before the first line, and between two
_clock: list[float] = []  # the start, and the last line


@contextmanager
def shown(is_speaking: bool) -> Iterator[None]:
    _clock[:] = [perf_counter()] * 2 * is_speaking
    try:
        yield
    finally:
        _clock.clear()


def report(doing: str, always: bool = False) -> None:
    if _clock and (always or perf_counter() - _clock[1] > _QUIET):
        _clock[1] = perf_counter()
        with suppress(BrokenPipeError):
            print(f"... {doing} ({_clock[1] - _clock[0]:.0f} s)", file=sys.stderr, flush=True)
