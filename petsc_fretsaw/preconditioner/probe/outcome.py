"""How a plan can fare on a matrix."""

from enum import Enum
from typing import NamedTuple

from ...runtime.arrays import NONE, Flags
from ..levels.cycle import Cycle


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
    PENALTIES_NOT_DEFINITE = "the joints under a penalty are not definite"


class Outcome(NamedTuple):
    finding: Finding
    cycle: Cycle | None = None  # if it is good
    harmful: Flags | None = None  # the joints to leave uncut
    failed_at: int = NONE  # the last level's local joint with a negative pivot
