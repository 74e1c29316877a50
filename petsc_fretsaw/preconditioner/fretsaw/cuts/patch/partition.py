"""The patch method's recipe, and its steps in order: patches, ties, districts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .....runtime.arrays import Flags, Ints
from .....runtime.once import once
from ....matrix.blocks import Part
from ...links.recognise import Reading
from ...links.record import Links
from .districts import as_patches, group_patches, loose_in_a_district
from .forecast import Forecast
from .patches import Network, Patches, Ties, find_patches, network_of
from .ties import Chosen, Spacing, choose_ties


class _Recipe(NamedTuple):
    """Larger patches and closer ties each save iterations, and each enlarge the factor."""

    patch_size: int  # joints
    in_links: Spacing  # of the ties
    in_nearby_truss: Spacing
    most_sawn: float  # of a rank's ties: with more it is a thin strip, which bends between them
    most_whole: float  # ties between districts, over what their spacing needs: see `_keep_whole`


_RECIPES = {
    2: _Recipe(150, Spacing(2, 3), Spacing(2, 2), 0.6, np.inf),
    3: _Recipe(300, Spacing(3, 3, 1), Spacing(3, 3, 1), 1.0, 2.0),
}
# The same trade, one level up: the patches in a district, and the ties that stay whole.
_DISTRICT, _BETWEEN_DISTRICTS = 60, Spacing(4, 4, 1)
# Sawing the ties costs a fifth more iterations, which pays from these on.
_LEAST_DISTRICTS, _TIE_OPERATIONS = 8, 1.5e5  # the latter per joint
_FEW_WHOLE = 1000  # ties between districts: so few cost less to factor than a round of mending


class Partition:
    """Each step is collective, and is taken once: `auto` looks at some before `patch` cuts."""

    def __init__(
        self, part: Part, reading: Reading, links: Callable[[], Links], patch_size: int | None
    ) -> None:
        self._part, self._reading, self._recipe = part, reading, _RECIPES[reading.dimension]
        self._links, self._patch_size = links, patch_size or self._recipe.patch_size

    @once
    def network(self) -> Network:
        return network_of(self._part.blocks, self._reading.rows.present)

    @once
    def patches(self) -> Patches:
        dimension = self._reading.dimension
        return find_patches(self._part, self.network().graph, self._patch_size, dimension)

    @once
    def forecast(self) -> Forecast:
        return Forecast(self.patches(), self._part.b)

    def ties(self) -> Flags:
        return self._chosen().ties

    @once
    def _chosen(self) -> Chosen:
        recipe, every = self._recipe, np.ones(self._part.blocks.joints, bool)
        spacing = recipe.in_nearby_truss if self._reading.is_nearby else recipe.in_links
        return self._choose_ties(self.patches(), spacing, every)

    def has_interfaces(self) -> bool:
        return self._part.joints.team.any((self.patches().total > 1).any())

    def saw_ties(self, keep_whole: bool) -> tuple[Flags, Ties]:
        """The ties that stay whole, and all of them. A rank is one district, or several."""
        patches, ties, halo = self.patches(), self.ties(), self._part.joints
        district = np.zeros(patches.cells, np.int32)
        if keep_whole:
            return ties, Ties(ties, district)
        is_large = (
            patches.cells >= _LEAST_DISTRICTS * _DISTRICT
            and self.forecast().size(ties).operations > _TIE_OPERATIONS * halo.owned
        )
        if is_large:
            district = group_patches(patches, _DISTRICT, self._reading.dimension)
        if not is_large and halo.team.size == 1:
            return ties, Ties(ties, district)
        districts = as_patches(patches, district, halo)
        between = ties & (districts.total > 1)
        whole = self._keep_whole(district, districts, between)
        if between.sum() > self._recipe.most_sawn * ties.sum():
            whole = ties
        return halo.anywhere(whole) | (ties & ~between), Ties(ties, district)

    def _keep_whole(self, district: Ints, districts: Patches, between: Flags) -> Flags:
        """The ties that spacing needs, and those that may hang loose, unless they are a flood.

        Where stiffness is uneven most only seem loose, and mending finds the few that are.
        """
        halo = self._part.joints
        chosen = self._choose_ties(districts, _BETWEEN_DISTRICTS, self.ties())
        # A district takes its inside for rigid, so it overlooks what hangs loose in a patch.
        loose = loose_in_a_district(self.patches(), district, self._chosen().loose)
        wary = chosen.ties | halo.anywhere(loose)
        most = self._recipe.most_whole * max(halo.count(chosen.spaced & between), 1)
        return chosen.spaced if halo.count(wary & between) > max(most, _FEW_WHOLE) else wary

    def _choose_ties(self, patches: Patches, spacing: Spacing, among: Flags) -> Chosen:
        links, scale = self._links(), self._reading.rows.scale
        return choose_ties(self._part, links, scale, self.network(), patches, spacing, among)
