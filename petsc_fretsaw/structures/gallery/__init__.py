"""Ready-made trusses, frames and continua, with supports and loads."""

import numpy as np

from ...errors import FretsawError
from ...runtime.memory import check_memory
from ..model.truss import Truss
from . import elements, parts
from .assembled import Structure, make_structure
from .plane import plane_truss, pratt, warren
from .shapes import held_and_loaded
from .space import space_truss

FAMILIES = ("lattice", "irregular", "contrast", "inclusions", "perforated", "slender")
NAMES = (*FAMILIES, "braced", "warren", "pratt")
_IN_SPACE = ("octet", "roof", "composite", "scaffold", "peridynamic")
TRUSSES = (*NAMES, "diluted", "ground", *_IN_SPACE)
STRUCTURES, PARTS = tuple(elements.BUILDERS), tuple(parts.BUILDERS)


def _check(name: str, names: tuple[str, ...], joints: int) -> None:
    if name not in names:
        raise FretsawError(f"the gallery has no {name!r}: choose from {', '.join(names)}")
    if joints < 1:
        raise FretsawError(f"a structure needs a positive number of joints, not {joints}")
    check_memory(joints, "joints")


def make(name: str, joints: int, seed: int = 0) -> Truss:
    """The truss `name` of `TRUSSES`, with about so many `joints` and the random draws of `seed`.

    All but the bridges are pinned on the left, and carry gravity and random loads.
    """
    _check(name, TRUSSES, joints)
    if name in ("warren", "pratt"):
        return (warren if name == "warren" else pratt)(max(joints // 2, 2))
    random = np.random.default_rng(seed)
    truss = (space_truss if name in _IN_SPACE else plane_truss)(name, joints, random)
    stiffest = np.full(len(truss.joints), float(name != "ground"))  # only that has a void
    if name == "ground":
        np.maximum.at(stiffest, truss.bars, truss.ea[:, None])
    held, truss.loads = held_and_loaded(truss.joints, stiffest, random)
    truss.pin(held)
    return truss


def structure(name: str, joints: int, seed: int = 0) -> Structure:
    """Likewise `name` of `STRUCTURES` or `PARTS`. Its `assemble` is that of a `Truss`."""
    _check(name, STRUCTURES + PARTS, joints)
    build = (elements.BUILDERS | parts.BUILDERS)[name]
    return make_structure(build, joints, np.random.default_rng(seed))
