"""Turn the command's INPUT into a truss or a linear system. Every rank reads the input."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from .. import gallery
from ..arrays import Floats
from ..errors import FretsawError
from ..files.matrices import holds_matrix, read_system
from ..files.meshes import Mesh, read_mesh, select
from ..files.results import check_writable
from ..model.assembly import own_joints, to_petsc
from ..model.truss import Truss

_DEFAULT_JOINTS, _DEFAULT_BRIDGE_JOINTS = 10_000, 24


class System(NamedTuple):
    matrix: sp.csr_matrix
    rhs: Floats

    def assemble(self) -> tuple[PETSc.Mat, PETSc.Vec]:
        size = len(self.rhs)
        own = own_joints((size + 1) // 2, PETSc.COMM_WORLD)
        rows = slice(2 * own.start, min(2 * own.stop, size))
        part = self.matrix[rows]
        part.sum_duplicates()
        matrix = to_petsc(part, PETSc.COMM_WORLD)
        load = matrix.createVecLeft()
        load.array_w[:] = self.rhs[rows]
        return matrix, load


class Problem(NamedTuple):
    name: str
    model: Truss | System
    assumptions: list[str]  # defaults that the user should know of


def read_problem(arguments: Namespace) -> Problem:
    path, name = Path(arguments.input), arguments.input
    for_meshes = [flag for flag in ("pin", "roller", "load", "ea") if getattr(arguments, flag)]
    in_gallery = name in gallery.NAMES and (arguments.size is not None or not path.is_file())
    if not in_gallery and not path.exists():
        raise FretsawError(
            f"there is no file {path}, nor such a truss in the gallery: {', '.join(gallery.NAMES)}"
        )
    is_matrix = not in_gallery and holds_matrix(path)
    if for_meshes and (in_gallery or is_matrix):
        raise FretsawError(f"--{for_meshes[0]} applies to meshes only: leave it out")
    if arguments.rhs is not None and not is_matrix:
        raise FretsawError("--rhs applies to matrices only: use --load for a mesh")
    if in_gallery:
        usual = _DEFAULT_BRIDGE_JOINTS if name in ("warren", "pratt") else _DEFAULT_JOINTS
        return Problem(name, gallery.make(name, arguments.size or usual), [])
    if arguments.size is not None:
        raise FretsawError("a number of joints applies to the gallery only: leave it out")
    if is_matrix:
        matrix, rhs = read_system(path, arguments.rhs)
        if rhs is None:
            ones = np.ones(matrix.shape[0])
            return Problem(path.stem, System(matrix, ones), ["a right-hand side of ones (--rhs)"])
        return Problem(path.stem, System(matrix, rhs), [])
    return Problem(path.stem, *_supported_truss(read_mesh(path), arguments))


def _supported_truss(mesh: Mesh, arguments: Namespace) -> tuple[Truss, list[str]]:
    truss, assumptions = Truss(mesh.points, mesh.bars, ea=arguments.ea or 1.0), []
    for where in arguments.pin:
        truss.pin(select(mesh, where))
    for where, along in arguments.roller:
        truss.roller(select(mesh, where), along)
    if not truss.held.any():
        truss.pin(select(mesh._replace(groups={}), "left"))
        truss.pin(np.argsort(mesh.points[:, 0], kind="stable")[:2])  # a round side is one joint
        assumptions.append(
            f"pins at the {truss.held[:, 0].sum()} leftmost joints (--pin, --roller)"
        )
    for where, force in arguments.load:
        joints = select(mesh, where)
        truss.load(joints, np.divide(force, len(joints)))
    if not arguments.load:
        truss.load(np.arange(len(mesh.points)), (0, -1 / len(mesh.points)))
        assumptions.append("a total weight of 1, shared by all joints (--load)")
    return truss, assumptions


def check_outputs(arguments: Namespace, outputs: list[Path]) -> None:
    inputs = [Path(each).resolve() for each in (arguments.input, arguments.rhs) if each]
    for number, path in enumerate(outputs):
        if path.resolve() in inputs + [each.resolve() for each in outputs[:number]]:
            raise FretsawError(f"{path} is named twice, and would be overwritten: choose another")
        check_writable(path)
