"""Pictures, with matplotlib. Each function returns a `Figure`; save it with `savefig`."""

from .runtime.extras import require_petsc as _require_petsc

_require_petsc()

from .structures.pictures import convergence, deformed, extension  # noqa: E402

__all__ = ["convergence", "deformed", "extension"]
