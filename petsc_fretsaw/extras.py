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
    except ImportError as error:
        raise ImportError(f"{package} cannot be imported: {_REMEDIES[package]}") from error


def require_petsc() -> None:
    require("petsc4py")
    require("mpi4py.MPI")  # first: some PETSc wheels find their MPI library through it
    require("petsc4py.PETSc")
