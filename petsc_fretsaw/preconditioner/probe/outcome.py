"""How a plan can fare on a matrix."""

from enum import Enum
from typing import NamedTuple

from ...runtime.arrays import NONE, Flags
from ..multigrid.cycle import Cycle


class Finding(Enum):
    """Each value is what the user's view says."""

    GOOD = "good"
    NOTHING_TO_CUT = "there is nothing to cut"
    NOT_LINKS = "a cut joint's couplings are no longer links"
    HARMFUL_CUTS = "some cuts are harmful"
    SHORT_OF_WORKSPACE = "MUMPS is short of workspace"
    NEGATIVE_PIVOT = "a pivot is negative"
    COARSE_FAILURE = "the coarse system is singular or not definite"
    NULL_MODES = "there may be null modes, which need a shift and double precision"
    FLOPPY = "the null modes are too many to list"
    FALSE_NULL_MODES = "the factor has null modes that the matrix lacks"
    UNPROVEN = "the levels are slow, or cannot show that it is rigid"
    PENALTIES_NOT_DEFINITE = "the joints under a penalty are not definite"


class Measured(NamedTuple):
    """What the probe has shown of a good cycle."""

    iterations: float | None = None  # a forecast, if it went so far
    first_residual: float = 0.0  # which a later matrix must match, to be spared the other steps
    is_resolved: bool = False  # the matrix has no null mode but the known ones


class Outcome(NamedTuple):
    finding: Finding
    cycle: Cycle | None = None  # if it is good
    measured: Measured = Measured()
    harmful: Flags | None = None  # the joints to leave uncut
    failed_at: int = NONE  # the last level's local joint with a negative pivot
