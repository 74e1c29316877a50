"""What a method is given: a matrix, and the coarser ones that it has."""

from contextlib import ExitStack
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from ..cuts.patch.partition import Partition
from ..levels.clusters import Clusters
from ..levels.corners import find_corners
from ..levels.interpolation import Interpolation, Parents
from ..levels.lines import find_lines
from ..links.continuum import nearby_truss
from ..links.recognise import Reading, as_continuum
from ..links.record import Links
from ..matrix.blocks import Part
from ..matrix.rows import measure_rows
from ..stopwatch import Stopwatch
from .settings import Settings

DEEPEST = 2  # levels below the user's matrix: lines, and then corners
_LEAST_DROPPED = 0.4  # of the joints: a level that drops fewer costs more than it saves


class Coarsening(NamedTuple):
    kind: str  # in words
    parents: Parents
    lines: Clusters  # which the sweep must take whole
    widening: float  # how many times as many joints a separator has above as below


class Problem:
    """Each step is collective, and is taken once. `cleanup` gets what has to be destroyed."""

    def __init__(
        self, part: Part, reading: Reading, settings: Settings, watch: Stopwatch, cleanup: ExitStack
    ) -> None:
        self.part, self.reading, self.settings, self.watch = part, reading, settings, watch
        self.halo, self.team, self.cleanup = part.joints, part.joints.team, cleanup
        self.links = cache(partial(_links_to_saw, part, reading))

    @cached_property
    def free_joints(self) -> int:
        """Those that are not held, on all ranks."""
        return self.halo.count(self.reading.rows.coupled.any(axis=1))

    @cached_property
    def partition(self) -> Partition:
        return Partition(self.part, self.reading, self.links, self.settings.patch_size)

    def forget_partition(self) -> None:
        """It is as large as the matrix, and of no use once the cuts are chosen."""
        vars(self).pop("partition", None)

    @cached_property
    def coarsening(self) -> Coarsening | None:
        """Lines go first: the corners of flat elements would lock."""
        continuum, rows, part = self.reading.continuum, self.reading.rows, self.part
        if continuum is None:
            return None
        given = part, rows.present, continuum.points, (rows.coupled & ~rows.supporting).all(axis=1)
        joints = self.free_joints

        def shrinking(parents: Parents) -> float:
            dropped = self.team.sum(np.count_nonzero(parents.weights[:, 1]))
            return joints / (joints - dropped) if dropped > _LEAST_DROPPED * joints else 0

        parents, lines = find_lines(*given)
        if ratio := shrinking(parents):
            return Coarsening("lines through flat elements", parents, lines, ratio)
        parents = find_corners(*given)
        if ratio := shrinking(parents):
            return Coarsening("corners of elements", parents, lines, ratio ** (1 - 1 / part.b))
        return None

    @cached_property
    def transfer(self) -> Interpolation:
        """Only if there is a coarsening."""
        assert self.coarsening is not None
        return self.interpolate(self.coarsening.parents)

    @cached_property
    def below(self) -> "Problem | None":
        if self.coarsening is None or self.reading.continuum is None:
            return None
        part, points = (
            self.transfer.take_part(),
            self.transfer.of_kept(self.reading.continuum.points),
        )
        reading = as_continuum(part, points, measure_rows(part, alike=True), is_derived=True)
        return None if reading is None else self.like(part, reading)

    def stack(self, depth: int) -> list["Problem"]:
        """This one, and as many below it as there are, up to `depth`."""
        return [self, *(self.below.stack(depth - 1) if depth and self.below else [])]

    def interpolate(self, parents: Parents) -> Interpolation:
        transfer = Interpolation(self.part, parents)
        self.cleanup.callback(transfer.destroy)
        return transfer

    def like(self, part: Part, reading: Reading) -> "Problem":
        return Problem(part, reading, self.settings, self.watch, self.cleanup)


def _links_to_saw(part: Part, reading: Reading) -> Links:
    return reading.links if reading.continuum is None else nearby_truss(part, reading.continuum)
