"""What a method is given, and the steps that several methods share."""

from functools import cached_property

import numpy as np

from ...runtime.arrays import Flags
from ..cuts.patch.districts import find_districts
from ..cuts.patch.forecast import Forecast
from ..cuts.patch.patches import Network, Patches, Ties, find_patches, network_of
from ..cuts.patch.ties import Spacing, choose_ties
from ..links.recognise import Reading
from ..matrix.blocks import Part
from ..stopwatch import Stopwatch
from .settings import Settings

# By dimension: the joints in a patch, and the spacing of ties in links and in a nearby truss.
_RECIPES = {2: (150, Spacing(2, 3), Spacing(2, 2)), 3: (300, Spacing(3, 3, 1), Spacing(3, 3, 1))}
_DISTRICT, _BETWEEN_DISTRICTS = 60, Spacing(4, 4, 1)  # patches; the ties that stay whole
# Sawing the ties costs a fifth more iterations, which pays from these on.
_LEAST_DISTRICTS, _TIE_OPERATIONS = 8, 1.5e5  # the latter per joint


class Problem:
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
        size = self.settings.patch_size or _RECIPES[dimension][0]
        return find_patches(self.part, self.network.graph, size, dimension)

    @cached_property
    def forecast(self) -> Forecast:
        return Forecast(self.patches, self.part.b)

    @cached_property
    def ties(self) -> Flags:
        _, in_links, in_nearby = _RECIPES[self.reading.dimension]
        spacing = in_links if self.reading.points is None else in_nearby
        return self._choose_ties(self.patches, spacing, np.ones(self.part.blocks.joints, bool))

    def saw_ties(self) -> tuple[Flags, Ties]:
        """The ties that stay whole, and all of them."""
        patches, ties = self.patches, self.ties
        if self.settings.all_ties_outer or not self.team.any(
            patches.cells >= _LEAST_DISTRICTS * _DISTRICT
            and self.forecast.size(ties).operations > _TIE_OPERATIONS * self.halo.owned
        ):
            return ties, Ties(ties, np.zeros(patches.cells, np.int32))
        district, districts = find_districts(patches, _DISTRICT, self.reading.dimension, self.halo)
        inside = (districts.total <= 1) | self.halo.shared()
        whole = self._choose_ties(districts, _BETWEEN_DISTRICTS, ties) | (ties & inside)
        return whole, Ties(ties, district)

    def _choose_ties(self, patches: Patches, spacing: Spacing, among: Flags) -> Flags:
        links, scale = self.reading.links, self.reading.rows.scale
        return choose_ties(self.part, links, scale, self.network, patches, spacing, among)

    def forget_network(self) -> None:
        """It is as large as the matrix, and of no use once the cuts are chosen."""
        vars(self).pop("network", None)
