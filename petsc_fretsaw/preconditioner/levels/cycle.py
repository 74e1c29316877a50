"""The linear operator: sweep, extended solve, sweep back, with known null modes kept out."""

from functools import cached_property

import numpy as np

from ...runtime.arrays import Floats, aligned_zeros
from ...runtime.kernels.jit import kernel
from ..extension.extended import Extended
from ..matrix.blocks import Part
from ..methods.method import FLOPPY
from .sweep import Smoother

_AT_ONCE = 8  # vectors


class Cycle:
    """Vectors are the own rows, in columns. Every method is collective."""

    def __init__(self, part: Part, extended: Extended, smoother: Smoother | None) -> None:
        self.extended, self.smoother, self.team = extended, smoother, extended.team
        self._slots, self._is_whole = part.own_slots(), len(part.slot) == 0
        self.scale = extended.numbers.scale.ravel()[self._slots]
        self.null_modes = np.empty((0, len(self.scale)))  # orthonormal in the scale
        self.is_floppy = extended.storage == FLOPPY
        self._single = self._vectors(1), self._vectors(1), extended.work

    @property
    def is_singular(self) -> bool:
        return self.is_floppy or len(self.null_modes) > 0

    def _vectors(self, k: int) -> Floats:
        return aligned_zeros(*self.extended.numbers.scale.shape, k)

    def apply(self, loads: Floats, results: Floats, ignored: Floats | None = None) -> None:
        """A load on a null mode moves it as the scale would; one on `ignored` does nothing."""
        modes = self.null_modes if ignored is None or len(self.null_modes) else ignored[None]
        if len(modes) == 0:
            return self.respond(loads, results)
        driving = self.team.sum(modes @ loads)
        self.respond(loads - self.scale[:, None] * (modes.T @ driving), results)
        drift = self.team.sum(modes @ (self.scale[:, None] * results))
        if ignored is not None:
            mix = self.team.sum(modes @ (self.scale * ignored))
            driving -= np.outer(mix, mix @ driving)
        results += modes.T @ (driving - drift)

    def respond(self, loads: Floats, results: Floats, raw: bool = False) -> None:
        """Without regard to the known null modes; if `raw`, nor to a floppy network's."""
        columns, done = loads.shape[1], 0
        is_plain = (
            columns == 1 and len(results) == self._single[1].size and results.flags.c_contiguous
        )
        in_place = is_plain and not np.may_share_memory(loads, results)
        while done < columns:
            force, x, work = self._many if columns - done > 2 else self._single
            chosen = slice(done, done + x.shape[2])
            if in_place:
                x = results.reshape(x.shape)
            self._place(loads[:, chosen], force)
            if self.smoother is None:
                x[:] = 0
                self.extended.add_response(force, x, work, raw)
            else:
                self.smoother.presmooth(force, x)
                self.extended.add_response(force, x, work, raw)
                self._place(loads[:, chosen], force)
                self.smoother.postsmooth(force, x)
            if not in_place:
                _copy(x.reshape(-1, x.shape[2])[self._slots, : columns - done], results[:, chosen])
            done += x.shape[2]

    @cached_property
    def _many(self) -> tuple[Floats, Floats, Floats]:
        return self._vectors(_AT_ONCE), self._vectors(_AT_ONCE), self.extended.vectors(_AT_ONCE)

    def _place(self, loads: Floats, force: Floats) -> None:
        rows, columns = force.reshape(-1, force.shape[2]), loads.shape[1]
        if not self._is_whole or columns < force.shape[2]:
            force[:] = 0
        if self._is_whole:
            _copy(loads, rows[self._slots, :columns])
        else:
            rows[self._slots, :columns] = loads

    def solve(self, load: Floats, ignored: Floats | None = None) -> Floats:
        """`apply`, for one vector."""
        result = np.empty((len(load), 1))
        self.apply(load[:, None], result, ignored)
        return result[:, 0]

    def dot(self, first: Floats, second: Floats) -> float:
        return float(self.team.sum(first @ second))

    def size_of_motion(self, x: Floats) -> float:
        return self._length(x * np.sqrt(self.scale))

    def size_of_load(self, load: Floats) -> float:
        return self._length(load / np.sqrt(self.scale))

    def _length(self, values: Floats) -> float:
        unit = self.team.max(np.abs(values).max(initial=0))  # so that squares stay in range
        return unit * self.dot(values / unit, values / unit) ** 0.5 if 0 < unit < np.inf else unit


def _copy(source: Floats, target: Floats) -> None:
    if source.shape[1] == 1:
        target[:] = source
    else:
        _copy_by_rows(source, target)


@kernel
def _copy_by_rows(source: Floats, target: Floats) -> None:
    """Between storage by rows and by columns, numpy makes one pass for each column."""
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]
