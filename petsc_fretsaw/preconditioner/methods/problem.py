"""What a method is given: one level's matrix, and the way to the coarser ones."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial

import numpy as np

from ...runtime.arrays import Flags
from ...runtime.once import forget, once
from ..fretsaw.cuts.patch.partition import Partition
from ..fretsaw.links.continuum import nearby_truss
from ..fretsaw.links.positions import locate
from ..fretsaw.links.recognise import Kind, Reading, of_coarser, reread
from ..fretsaw.links.record import Links
from ..matrix.blocks import Part
from ..multigrid.coarseners.coarsener import Coarsener, Fine, Source, Vectors
from ..multigrid.coarsening import OF_ELEMENTS, SPLITTING, Coarsening, coarsen
from ..multigrid.grid import count_off
from ..multigrid.smoothers.penalised import find_penalties
from ..stopwatch import Stopwatch
from .settings import Settings

_DEEPEST = 2  # levels of elements: lines, and then corners
_LEAST_IN_SINGLE, _MOST_IN_SINGLE = 1e-25, 1e35  # scales, with room for small couplings and sums


class Problem:
    """It lasts for one set-up. Each method is collective.

    `cleanup` gets what a plan may keep. `planned` are the coarsenings from here down, if they
    were found for an earlier matrix.
    """

    def __init__(
        self,
        part: Part,
        reading: Reading,
        settings: Settings,
        watch: Stopwatch,
        cleanup: ExitStack,
        planned: tuple[tuple[Coarsening, Reading | None], ...] | None = None,
    ) -> None:
        self.part, self.reading, self.settings, self.watch = part, reading, settings, watch
        self.halo, self.team, self.cleanup = part.joints, part.joints.team, cleanup
        self.links: Callable[[], Links] = cache(partial(_links_to_saw, part, reading))
        self._planned, self.is_thinned = planned, False
        self.without_levels = ""  # why a truss or a frame is not to be thinned, if that is known
        self._guide = (
            None
            if reading.continuum is None
            else Vectors(reading.continuum.points, Source.COORDINATES)
        )

    def vectors(self) -> Vectors:
        if self._guide is None:
            self._guide = Vectors(np.empty((self.part.blocks.joints, 0)), Source.NONE)
            if self.reading.kind in (Kind.TRUSS, Kind.FRAME) and not self.is_thinned:
                with self.watch("levels"):
                    points = locate(self.part, self.reading.rows, self.reading.dimension)
                self._guide = self._guide if points is None else Vectors(points, Source.LINKS)
            elif (penalised := self.penalised()) is not None and not self.is_thinned:
                with self.watch("levels"):
                    indices = count_off(self._fine(), penalised)
                self._guide = self._guide if indices is None else Vectors(indices, Source.GRID)
        return self._guide

    @property
    def is_thinned_continuum(self) -> bool:
        return self.is_thinned and self.reading.kind is Kind.CONTINUUM

    def _fine(self) -> Fine:
        return Fine(self.part, self.reading.rows, self.reading.dimension, self.vectors())

    @once
    def penalised(self) -> Flags | None:
        if self.reading.continuum is not None:
            return self.reading.continuum.penalised
        is_mesh = self.reading.kind is Kind.CONTINUUM
        return find_penalties(self.part, self.reading.rows) if is_mesh else None

    @once
    def free_joints(self) -> int:
        """Those that are not held, on all ranks."""
        return self.halo.count(self.reading.rows.coupled.any(axis=1))

    @once
    def links_count(self) -> int:
        return self.part.couplings.count(self.reading.rows.present)

    @once
    def partition(self) -> Partition:
        return Partition(self.part, self.reading, self.links, self.settings.patch_size)

    def forget_partition(self) -> None:
        """It is as large as the matrix, and of no use once the cuts are chosen."""
        forget(self.partition)

    @once
    def elements(self) -> Coarsening | None:
        """The level that flat or quadratic elements give."""
        is_mesh = self.reading.kind is Kind.CONTINUUM and not self.is_thinned
        return self._coarsen(OF_ELEMENTS) if is_mesh and self._planned is None else None

    @once
    def coarsening(self) -> Coarsening | None:
        if self._planned is not None:
            return self._planned[0][0] if self._planned else None
        return self.elements() or self._coarsen((SPLITTING,))

    def _coarsen(self, coarseners: tuple[Coarsener, ...]) -> Coarsening | None:
        with self.watch("levels"):
            return coarsen(self._fine(), coarseners, self.cleanup)

    @once
    def below(self) -> "Problem | None":
        if (way := self.coarsening()) is None:
            return None
        with self.watch("levels"):
            part = way.transfer.galerkin(self.part)
            if (known := self._planned[0][1] if self._planned else None) is None:
                reading = of_coarser(self.reading, part, way.vectors.points)
            else:
                reading = reread(known, part, known.motions)
        planned = self._planned and self._planned[1:]
        below = Problem(part, reading, self.settings, self.watch, self.cleanup, planned)
        below.is_thinned = way.coarsener is SPLITTING
        if way.vectors.source is not Source.NONE:  # or else the corners may form a grid
            below.follow(way.vectors)
        return below

    def follow(self, vectors: Vectors) -> None:
        """Thin by this vectors, in place of any level that has been thinned so far."""
        self._guide = vectors
        forget(self.coarsening)
        forget(self.below)

    def element_depth(self, most: int = _DEEPEST) -> int:
        """The levels that come before any thinned one."""
        below = self.below() if most and self.elements() else None
        return 1 + below.element_depth(most - 1) if below else 0

    def stack(self, depth: int) -> list["Problem"]:
        """This one, and as many below it as there are, up to `depth`."""
        below = self.below() if depth else None
        return [self, *(below.stack(depth - 1) if below else [])]

    def fits_single(self) -> bool:
        scale = self.reading.rows.scale[~self.reading.rows.supporting]
        return bool(
            scale.min(initial=1) > _LEAST_IN_SINGLE and scale.max(initial=1) < _MOST_IN_SINGLE
        )


def _links_to_saw(part: Part, reading: Reading) -> Links:
    return reading.links if reading.continuum is None else nearby_truss(part, reading.continuum)
