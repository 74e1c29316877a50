"""Tell the kind of structure from the matrix, and from its modes or coordinates."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Flags, Floats
from ..matrix.blocks import Part
from ..matrix.modes import DIMENSION, modes_of, points_from_modes
from ..matrix.rows import Rows, measure_rows
from .bars import bar_links
from .beams import beam_links
from .continuum import Continuum, read_continuum
from .record import Links, find_remainders

_SAMPLE = 5000  # joints on a rank: a share is then known to a percent
_MOSTLY = 0.85  # of the joints: from here a truss is taken as such, and its modes are not read
LEAST_UNDERSTOOD = 0.4  # with less, what can be cut is not worth the iterations
_PLACE = {2: "in the plane", 3: "in space"}
_ATTACH = (
    "For finite elements or a frame, attach the rigid-body modes as the near-null space, as for"
    " GAMG, or call PCSetCoordinates. Keep each joint's rows together"
)


class Reading(NamedTuple):
    kind: str  # in words
    links: Links  # of the matrix itself
    rows: Rows
    dimension: int
    understood: float  # the share of the joints
    continuum: Continuum | None = None  # if so, it is sawn as a nearby truss
    advice: str | None = None
    motions: Callable[[], Floats | None] = lambda: None  # the rigid ones, per joint. Collective

    @property
    def is_nearby(self) -> bool:
        return self.continuum is not None


def recognise(part: Part, modes: Callable[[], Floats | None], given: Floats | None) -> Reading:
    """Collective. `given` holds the coordinates of the local joints."""
    b, bars, rows = part.b, bar_links(part.blocks), measure_rows(part, alike=True)
    attached = modes() if given is None and b > 2 else None
    # In small units a plane frame's rotations fade, and it would pass for a space truss.
    is_frame = (attached is not None and attached.shape[1] == b) or (
        given is not None and given.shape[1] < b
    )
    share = _understood(part, bars, rows) if b in _PLACE and not is_frame else 0.0
    rigid = partial(_rigid_motions, part, modes, given)
    truss = Reading(f"a truss {_PLACE.get(b)}", bars, rows, b, share, motions=rigid)
    if share >= _MOSTLY:
        return truss

    attached = modes() if given is None else None
    motions = None if attached is None else part.by_joint(attached)
    dimension = DIMENSION[motions.shape[2]] if motions is not None else 0
    dimension = dimension if given is None else given.shape[1]
    if b == dimension and b in _PLACE:
        points = given if motions is None else points_from_modes(motions, part.joints.team)
        if points is not None and (reading := as_continuum(part, points, rows)):
            return reading
    if share >= LEAST_UNDERSTOOD:
        return truss
    rows = measure_rows(part, alike=False)
    if DIMENSION.get(b) == dimension:
        motions = motions if given is None else modes_of(given, b)
        assert motions is not None
        beams = beam_links(part.blocks, motions)
        share = _understood(part, beams, rows)
        if share >= LEAST_UNDERSTOOD:
            kind = f"a frame {_PLACE[dimension]}"
            return Reading(kind, beams, rows, dimension, share, motions=rigid)
    kind = f"no known structure, with {b} row{'s' * (b > 1)} to a joint"
    return Reading(kind, bars, rows, min(max(b, 2), 3), 0.0, advice=None if dimension else _ATTACH)


def as_continuum(
    part: Part, points: Floats, rows: Rows, is_derived: bool = False
) -> Reading | None:
    """`is_derived` from a matrix that is known to be one. Collective."""
    continuum, b = read_continuum(part, points, rows, is_derived), part.b
    if continuum is None:
        return None
    kind, rigid = f"a continuum {_PLACE[b]}", partial(modes_of, continuum.points, b)
    return Reading(kind, bar_links(part.blocks), rows, b, 1.0, continuum, motions=rigid)


def _rigid_motions(
    part: Part, modes: Callable[[], Floats | None], given: Floats | None
) -> Floats | None:
    if given is not None and given.shape[1] in (part.b, DIMENSION.get(part.b)):
        return modes_of(np.nan_to_num(given), part.b)
    attached = modes()
    return None if attached is None else part.by_joint(attached)


def _understood(part: Part, links: Links, rows: Rows) -> float:
    """From a sample of the joints that are not held."""
    halo = part.joints
    chosen: Flags = np.zeros(part.blocks.joints, bool)
    spread = np.arange(min(halo.owned, _SAMPLE)) * 0.6180339887 % 1
    own = halo.ghosts + (spread * halo.owned).astype(int)
    own = halo.ghosts + np.arange(halo.owned) if halo.owned <= _SAMPLE else own
    own = own[rows.coupled[own].any(axis=1)]
    chosen[own] = True
    understood = find_remainders(links, rows.scale, halo.anywhere(chosen), halo).understood
    good, count = halo.team.sum(np.array([np.count_nonzero(understood[own]), len(own)]))
    return good / count if count else 1.0
