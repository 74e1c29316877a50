"""What a method is given, and the steps that several methods share."""

from functools import cached_property

import numpy as np

from ..arrays import Flags
from ..cuts.patch.patches import Network, Patches, find_patches, network_of
from ..cuts.patch.ties import Spacing, choose_ties
from ..links.recognise import Reading
from ..matrix.blocks import Part
from ..stopwatch import Stopwatch
from .settings import Settings

# By dimension: the joints in a patch, and the spacing of ties in links and in a nearby truss.
_RECIPES = {2: (150, Spacing(2, 3), Spacing(2, 2)), 3: (300, Spacing(3, 3, 1), Spacing(3, 3, 1))}
_LARGEST_PATCH = 800


class Site:
    """One set-up's matrix. The steps are collective, and are done once."""

    def __init__(self, part: Part, reading: Reading, settings: Settings, watch: Stopwatch) -> None:
        self.part, self.reading, self.settings, self.watch = part, reading, settings, watch
        self.halo, self.team = part.joints, part.joints.team

    def count(self, joints: Flags) -> int:
        return int(self.team.sum(joints[self.halo.ghosts :].sum()))

    @cached_property
    def network(self) -> Network:
        return network_of(self.part.blocks, self.reading.rows.present)

    @cached_property
    def patches(self) -> Patches:
        dimension = self.reading.dimension
        size = _RECIPES[dimension][0]
        if dimension == 3:  # the ties' operations grow as their square, so larger parts need fewer
            size = int(np.clip(size * (self.halo.owned / 1.5e5) ** 0.52, size, _LARGEST_PATCH))
        size = self.settings.patch_size or size
        return find_patches(self.part, self.network.graph, size, dimension)

    @cached_property
    def ties(self) -> Flags:
        links, scale, dimension = (
            self.reading.links,
            self.reading.rows.scale,
            self.reading.dimension,
        )
        _, in_links, in_nearby = _RECIPES[dimension]
        spacing = in_links if self.reading.points is None else in_nearby
        return choose_ties(self.part, links, scale, self.network, self.patches, spacing)

    def forget_network(self) -> None:
        """It is as large as the matrix, and of no use once the cuts are chosen."""
        vars(self).pop("network", None)
