"""What a method is given: one level's matrix, and the way to the coarser ones."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial

from ...runtime.once import forget, once
from ..cuts.patch.partition import Partition
from ..levels.coarsening import THINNED, Coarsening, by_elements, by_thinning
from ..links.continuum import nearby_truss
from ..links.recognise import Reading, as_continuum
from ..links.record import Links
from ..matrix.blocks import Part
from ..matrix.rows import measure_rows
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
        planned: tuple[Coarsening, ...] | None = None,
    ) -> None:
        self.part, self.reading, self.settings, self.watch = part, reading, settings, watch
        self.halo, self.team, self.cleanup = part.joints, part.joints.team, cleanup
        self.links: Callable[[], Links] = cache(partial(_links_to_saw, part, reading))
        self._planned, self.is_thinned = planned, False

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
        continuum = self.reading.continuum
        if continuum is None or self._planned is not None or self.is_thinned:
            return None
        with self.watch("levels"):
            return by_elements(self.part, self.reading.rows, continuum.points, self.cleanup)

    @once
    def coarsening(self) -> Coarsening | None:
        if self._planned is not None:
            return self._planned[0] if self._planned else None
        continuum = self.reading.continuum
        if continuum is None or self.elements():
            return self.elements()
        with self.watch("levels"):
            return by_thinning(self.part, self.reading.rows, continuum.points, self.cleanup)

    @once
    def below(self) -> "Problem | None":
        coarsening = self.coarsening()
        if coarsening is None:
            return None
        with self.watch("levels"):
            part = coarsening.transfer.galerkin(self.part)
            rows = measure_rows(part, alike=True)
            reading = as_continuum(part, coarsening.points, rows, True, coarsening.continuum)
        planned = self._planned and self._planned[1:]
        if reading is None:
            return None
        below = Problem(part, reading, self.settings, self.watch, self.cleanup, planned)
        below.is_thinned = coarsening.kind == THINNED
        return below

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
