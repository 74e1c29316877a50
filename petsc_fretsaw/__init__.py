"""A PETSc preconditioner for the stiffness matrices of trusses, frames and elastic solids.

    -ksp_type cg -pc_type python -pc_python_type petsc_fretsaw.PC

The names in `__all__`, and the modules `gallery`, `paper` and `plot`, are public. All other
modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import FretsawError, FretsawWarning
from .runtime.extras import require_petsc as _require_petsc
from .version import __version__

if TYPE_CHECKING:
    from .pc import PC
    from .spectrum import Spectrum, estimate_spectrum
    from .structures.model.loading import LoadCase
    from .structures.model.truss import Solution, Truss

__all__ = [
    "PC",
    "FretsawError",
    "FretsawWarning",
    "LoadCase",
    "Solution",
    "Spectrum",
    "Truss",
    "__version__",
    "estimate_spectrum",
]

# Loaded on first use: importing PETSc initialises it, which a program may want to do itself.
_HOMES = {
    "LoadCase": ".structures.model.loading",
    "PC": ".pc",
    "Solution": ".structures.model.truss",
    "Spectrum": ".spectrum",
    "Truss": ".structures.model.truss",
    "estimate_spectrum": ".spectrum",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_petsc()
    return getattr(import_module(_HOMES[name], __name__), name)
