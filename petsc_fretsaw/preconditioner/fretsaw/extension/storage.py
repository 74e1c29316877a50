"""The ways to factor, which a method tries in turn."""

from typing import NamedTuple

import numpy as np


class Storage(NamedTuple):
    """How to factor. The shift is a share of each row's scale."""

    shift: float
    precision: type

    def shift_for(self, error: float) -> float:
        """If the entries have this error, it may leave a null mode so far below zero."""
        return max(self.shift, _OVER_ERROR.get(self, 0) * error)


PLAIN = Storage(0.0, np.float64)
SINGLE = Storage(1e-14, np.float32)  # half the traffic, but too coarse to tell null modes
FIRM = Storage(1e-14, np.float64)  # survives null modes, and tells them from soft ones
FLOPPY = Storage(1e-8, np.float64)  # for more null modes than can be listed
_OVER_ERROR = {FIRM: 4, FLOPPY: 200}
