"""Imports that may be missing, with a line that says what to install."""

from importlib import import_module
from typing import Any

_PETSC = (
    "install it for your PETSc (on Debian or Ubuntu: apt install python3-petsc4py python3-mpi4py"
    " libpetsc-real-dev), or run 'make setup' in a checkout"
)
_REMEDIES = {
    "meshio": "install it with 'pip install meshio', or the package with its extra [mesh]",
    "matplotlib": "install it with 'pip install matplotlib', or the package with its extra [plot]",
    "mpi4py": _PETSC,
    "petsc4py": _PETSC,
}


def require(module: str) -> Any:
    package = module.split(".")[0]
    try:
        return import_module(module)
    except (ImportError, ValueError) as error:
        if "numpy" in str(error) and package in ("petsc4py", "mpi4py"):
            version = import_module("numpy").__version__
            remedy = "numpy>=2" if version.startswith("1.") else "numpy<2"
            raise ImportError(
                f"{package} was built for another numpy than this {version}: run"
                f" 'pip install \"{remedy}\" scipy numba', or build {package} again"
            ) from error
        if isinstance(error, ValueError):
            raise
        raise ImportError(f"{package} cannot be imported: {_REMEDIES[package]}") from error


def require_petsc() -> None:
    require("petsc4py")
    require("mpi4py.MPI")  # first: some PETSc wheels find their MPI library through it
    require("petsc4py.PETSc")
