"""What a method is given."""

from functools import cached_property

from ...runtime.arrays import Flags
from ..cuts.patch.partition import Partition
from ..links.recognise import Reading
from ..matrix.blocks import Part
from ..stopwatch import Stopwatch
from .settings import Settings


class Problem:
    """A matrix, how it was read, and what the user asked for."""

    def __init__(self, part: Part, reading: Reading, settings: Settings, watch: Stopwatch) -> None:
        self.part, self.reading, self.settings, self.watch = part, reading, settings, watch
        self.halo, self.team = part.joints, part.joints.team

    def count(self, joints: Flags) -> int:
        return int(self.team.sum(joints[self.halo.ghosts :].sum()))

    @cached_property
    def partition(self) -> Partition:
        return Partition(self.part, self.reading, self.settings.patch_size)

    def forget_partition(self) -> None:
        """It is as large as the matrix, and of no use once the cuts are chosen."""
        vars(self).pop("partition", None)
