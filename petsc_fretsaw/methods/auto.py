"""Choose between sawing and the exact factor, from counts that are known before either is built."""

import numpy as np

from ..cuts.patch.forecast import Size
from .exact import EXACT, EXACT_IN_SINGLE
from .method import Choice
from .patch import PATCH
from .site import Site

# Costs, in operations of a large front. They are fixed, so that a choice repeats on any machine.
_ARRANGING = 25_000  # a joint, in the layout and the ordering
_STORING = 350  # an entry of a factor in double precision; half of that in single
_SUBSTITUTING = 50  # likewise, in one apply
_SWEEPING = 110  # an entry of a coupling, in the sweeps and the Krylov method's product
_UPDATING = 450  # a row, in one iteration
_SHARING = 3000  # an entry of the system between ranks

_INSIDE = {2: (24, 12), 3: (45, 35)}  # by dimension: further blocks per joint, exact and sawn
_ITERATIONS = {2: 16, 3: 22}
_SLOWER = 1.4  # times the iterations, for a nearby truss and for uneven stiffness
_UNEVEN = 300  # between the stiff and the soft links, from which cuts will need mending
_RIGID = 1.15  # times the links that Maxwell's count asks for
_LARGE = 2e7  # entries, from which single precision saves more than an iteration costs


class Auto:
    def choose(self, site: Site) -> Choice:
        part, reading, team = site.part, site.reading, site.team
        choice = PATCH.choose(site)
        if choice.method.is_exact:
            return choice
        joints = site.count(reading.rows.coupled.any(axis=1))
        links = team.sum(np.count_nonzero(reading.rows.present[part.couplings.ghosts :]))
        if links <= _RIGID * reading.dimension * joints or part.b > 3:
            return Choice(EXACT, "it is floppy, or may work by bending, so every cut would harm")

        exact, sawn = _predict(site)
        is_uneven = _spread(site) > _UNEVEN
        iterations = _ITERATIONS[reading.dimension] * _SLOWER ** (
            is_uneven + (reading.points is not None)
        )
        step = _SWEEPING * links * part.b**2 + _UPDATING * joints * part.b
        sawing = (1 + is_uneven) * (
            sawn.operations + _STORING / 2 * sawn.entries + _ARRANGING * joints
        )
        sawing += site.settings.solves * iterations * (_SUBSTITUTING / 2 * sawn.entries + step)
        factoring = exact.operations + _STORING * exact.entries + _ARRANGING * joints
        factoring += site.settings.solves * (2 * _SUBSTITUTING * exact.entries + step)
        reason = (
            f"about {sawn.entries / joints:.0f} entries per joint if sawn and"
            f" {exact.entries / joints:.0f} if exact, so sawing should take"
            f" {sawing / factoring:.2f} of the work"
        )
        if sawing < factoring:
            return Choice(PATCH, reason)
        is_large = exact.entries > _LARGE and site.settings.solves == 1
        return Choice(EXACT_IN_SINGLE if is_large else EXACT, reason)


def _predict(site: Site) -> tuple[Size, Size]:
    """The exact and the sawn factor, over all ranks."""
    halo, b, sizes = site.halo, site.part.b, []
    for uncut, inside in zip(
        (site.patches.total > 1, site.ties), _INSIDE[site.reading.dimension], strict=True
    ):
        shared = _SHARING * (b * np.count_nonzero(uncut[: halo.ghosts])) ** 2
        size = np.add(site.forecast.size(uncut), (inside * halo.owned * b**2, shared), dtype=float)
        sizes.append(Size(*site.team.sum(size)))
    return sizes[0], sizes[1]


def _spread(site: Site) -> float:
    """The ratio of a stiff link to a soft one, on the rank where that is largest."""
    couplings = site.part.blocks.couplings
    sizes = np.abs(couplings[:: len(couplings) // 2000 + 1 | 1]).max(axis=(1, 2), initial=0)
    soft, stiff = np.quantile(sizes[sizes > 0], [0.1, 0.9]) if sizes.any() else (1.0, 1.0)
    return float(site.team.max(stiff / soft))
