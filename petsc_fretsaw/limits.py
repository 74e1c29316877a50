"""Refuse at once what cannot fit, rather than be killed for lack of memory later."""

import os

from .errors import FretsawError

_LEAST_BYTES = {"joints": 1500, "rows": 150}  # that describing and solving one takes


def check_memory(count: float, things: str) -> None:
    there = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if count * _LEAST_BYTES[things] > there:
        raise FretsawError(
            f"{count:.3g} {things} need more than this machine's {there / 1e9:.0f} GB of memory:"
            " use fewer, or assemble them in parallel in a program of your own"
        )
