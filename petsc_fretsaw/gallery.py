"""Ready-made trusses, frames and continua, with supports and loads."""

from .runtime.extras import require_petsc as _require_petsc

_require_petsc()

from .structures.gallery import (  # noqa: E402
    FAMILIES,
    NAMES,
    PARTS,
    STRUCTURES,
    TRUSSES,
    make,
    pratt,
    structure,
    warren,
)

__all__ = [
    "FAMILIES",
    "NAMES",
    "PARTS",
    "STRUCTURES",
    "TRUSSES",
    "make",
    "pratt",
    "structure",
    "warren",
]
