"""How many digits a matrix's entries really have, and what that does to a motion's energy.

A file keeps 6 to 13. A rigid motion then has a stiffness of the rounding's size, of either sign.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.ranks.operators import times
from ...runtime.ranks.team import Team

_FEWEST, _TYPED = 5, 7  # digits: entries with fewer are meant as they are; and may be, up to these
_SINGLE, _BITS = 3e-8, 24  # the error of a number in single precision, and its bits
_MOST = 0.9  # of the entries: the others may have been changed since
_SAMPLE = 2000  # rows
_NOISE = 1e-14, 3e-6  # of a row's diagonal: what its sum may be off by, and be called rounding
SAFETY = (
    16.0  # times the diagonal's own effect: the couplings may double it, and chance do the rest
)
_BUCKETS = 20  # bits


@dataclass(frozen=True)
class Rounding:
    """`error` is an entry's, in the mean and as a share of it. It is 0 for all 16 digits."""

    error: float = 0.0
    diagonal: Floats | None = None  # if there is an error: its magnitudes, on the own rows

    @property
    def digits(self) -> int:
        return round(-np.log10(self.error / 2))

    @cached_property
    def _alike(self) -> Ints:
        """Equal entries are rounded alike, so their errors add up where others' would cancel."""
        keys = np.asarray(self.diagonal).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        return (keys >> np.uint64(64 - _BUCKETS)).astype(np.int32)

    def blur(self, x: Floats, y: Floats, team: Team) -> float:
        """The most that it is likely to have added to x^T A y. Collective."""
        if not self.error:
            return 0.0
        works = np.bincount(self._alike, np.abs(self.diagonal * x * y), 1)
        return SAFETY * self.error * float(team.sum(np.linalg.norm(works)))


def error_of_entries(
    matrix: PETSc.Mat, sample: Floats, diagonal: Floats, is_coupled: Flags, is_in_doubt: bool
) -> float:
    """By the digits of a sample; and by the sums along the rows, which should be zero.

    The sums cost a product, so with all digits in use they are looked at only if in doubt.
    Collective.
    """
    team = Team(matrix.getComm())
    written = team.max(_as_written(sample))
    if not (written or is_in_doubt):
        return 0.0
    chosen = is_coupled & (diagonal != 0)
    sums = times(matrix, np.ones(len(diagonal)))[chosen] / diagonal[chosen]
    if written:  # short numbers that add up exactly have not been rounded
        small = np.abs(sums[np.abs(sums) < 10 * written])
        return min(written, 3 * team.max(small.max(initial=0))) if team.any(len(small)) else written
    # Rounded and then scaled, say. Springs and masses would leave sums of one sign.
    small = sums[np.abs(sums) < 10 * _NOISE[1]]
    sample = np.abs(small[:: len(small) // _SAMPLE + 1])
    noise = team.max(np.quantile(sample, _MOST) if 2 * len(small) > len(sums) else 0.0)
    if not _NOISE[0] < noise < _NOISE[1]:
        return 0.0
    *signs, count = team.sum(
        np.array([np.sum(10 * small > noise), np.sum(-10 * small > noise), len(sums)])
    )
    return float(noise) if min(signs) > count / 100 else 0.0


def _as_written(entries: Floats) -> float:
    """Nearly all must be short. Some coupling must be as long, or a faint spring may be meant."""
    values = np.unique(entries[(np.abs(entries) > 1e-280) & (np.abs(entries) < 1e280)])
    bits = np.frexp(values)[0]
    values = values[bits * 2**16 % 1 != 0]  # such as 15 / 64, which no one has rounded
    if not (values < 0).any():
        return 0.0
    whole = values / 10 ** (np.floor(np.log10(np.abs(values))) + 1 - np.c_[:16])  # by digits
    fits = np.abs(whole - np.round(whole)) <= 2 * np.finfo(float).eps * np.abs(whole)
    digits = int((fits.mean(axis=1) >= _MOST).argmax())
    if not 0 < digits <= _TYPED and np.mean(bits * 2**_BITS % 1 == 0) >= _MOST:
        return _SINGLE
    is_long = not fits[digits - 1 - (digits > _TYPED), values < 0].all()
    return 2 * 10.0**-digits if digits >= _FEWEST and is_long else 0.0
