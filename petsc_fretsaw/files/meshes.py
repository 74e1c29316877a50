"""A mesh file as joints, bars and named groups of joints."""

import io
import re
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import FretsawError
from ..extras import require
from ..topology.faces import distinct_pairs
from .text import normalised, read_bytes

SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}
_DIMENSION = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}
_FLAT = 1e-9  # of the mesh's size
_WITH_COMPANIONS = (".xdmf", ".xmf", ".node", ".ele")  # these refer to files beside them


class Mesh(NamedTuple):
    points: Floats
    bars: Ints
    groups: dict[str, Ints]


def read_mesh(path: Path) -> Mesh:
    """Only corners are joints: mid-side nodes, and nodes in no element, are dropped."""
    mesh = _read_any(path)
    points = np.asarray(mesh.points, float)
    cells = [_corners(path, block, len(points)) for block in mesh.cells]
    sides = [_sides(each, points) for each in cells if each.shape[1] > 1]
    if sum(map(len, sides)) == 0:
        raise FretsawError(f"{path} has no lines, triangles or quadrilaterals: export its elements")
    bars, _ = distinct_pairs(np.concatenate(sides))
    used, bars = np.unique(bars, return_inverse=True)
    joint = np.full(len(points), -1)
    joint[used] = np.arange(len(used))
    groups = {name: joint[nodes][joint[nodes] >= 0] for name, nodes in _groups(mesh, cells).items()}
    return Mesh(_flattened(path, points[used]), bars.reshape(-1, 2), groups)


def select(mesh: Mesh, where: str) -> Ints:
    """The joints of a named group, or else of a side, or `all`."""
    if where in mesh.groups:
        if len(mesh.groups[where]) == 0:
            raise FretsawError(f"the group '{where}' holds no joint: choose another")
        return mesh.groups[where]
    if where == "all":
        return np.arange(len(mesh.points))
    if where not in SIDES:
        names = ", ".join(dict.fromkeys([*mesh.groups, *SIDES, "all"]))
        raise FretsawError(f"there is no group or side '{where}': choose from {names}")
    axis, direction = SIDES[where]
    along = direction * mesh.points[:, axis]
    return np.flatnonzero(along >= along.max() - 1e-6 * np.ptp(mesh.points, axis=0).max())


def _read_any(path: Path) -> Any:
    data = read_bytes(path)
    meshio = require("meshio")
    name = path.name.lower()
    suffixes = [suffix for suffix in meshio.extension_to_filetypes if name.endswith(suffix)]
    if not suffixes:
        raise FretsawError(
            f"cannot tell the format of {path} from its name: give a mesh with an ending that"
            " meshio knows, such as .msh or .vtu, a Matrix Market file or a PETSc binary file"
        )
    suffix, text = max(suffixes, key=len), normalised(data)
    if b"$MeshFormat" in text[:4096] and b"\0" not in text:
        text = re.sub(rb"[ \t]*\n\s*", b"\n", text)
        if not re.search(rb"\$Nodes\n[1-9]", text):
            raise FretsawError(f"{path} has no nodes, so its elements have no place: export both")
    formats = ["gmsh"] if b"$MeshFormat" in text[:4096] else meshio.extension_to_filetypes[suffix]
    with tempfile.TemporaryDirectory() as folder:
        clean = path
        if suffix not in _WITH_COMPANIONS:
            clean = Path(folder, f"mesh{suffix}")
            clean.write_bytes(text)
        for file_format in formats:
            # meshio reports a bad file by printing and exiting, or by any exception at all.
            try:
                with redirect_stdout(io.StringIO()) as said, redirect_stderr(io.StringIO()):
                    return meshio.read(clean, file_format)
            except (Exception, SystemExit) as error:
                cause = said.getvalue() if isinstance(error, SystemExit) else str(error)
    detail = f" ({cause.strip()})" if cause.strip() else ""
    raise FretsawError(
        f"{path} is not a readable {' or '.join(formats)} mesh{detail}: export it again"
    )


def _shape(block: Any) -> str:
    return block.type.rstrip("0123456789")


def _corners(path: Path, block: Any, nodes: int) -> Ints:
    if _shape(block) not in _CORNERS:
        raise FretsawError(
            f"{path} has {block.type} elements: export a flat mesh of lines, triangles or"
            " quadrilaterals"
        )
    corners = np.asarray(block.data, np.int64)[:, : _CORNERS[_shape(block)]]
    if corners.size and (corners.min() < 0 or corners.max() >= nodes):
        raise FretsawError(f"{path} has elements on nodes that it lacks: export the nodes too")
    return corners


def _sides(cells: Ints, points: Floats) -> Ints:
    """A quadrilateral is braced by its shorter diagonal."""
    sides = np.stack([cells, np.roll(cells, 1, axis=1)], axis=2).reshape(-1, 2)
    if cells.shape[1] == 4:
        first, second = (
            np.linalg.norm(points[cells[:, k]] - points[cells[:, k + 2]], axis=1) for k in range(2)
        )
        braces = np.where((first <= second * (1 + 1e-9))[:, None], cells[:, ::2], cells[:, 1::2])
        sides = np.r_[sides, braces]
    return sides[sides[:, 0] != sides[:, 1]]  # a triangle may be stored as a collapsed quad


def _flattened(path: Path, points: Floats) -> Floats:
    if not np.isfinite(points).all():
        raise FretsawError(f"{path} has a node at NaN or infinity: correct it")
    if points.shape[1] < 3:
        return np.pad(points, ((0, 0), (0, 2 - points.shape[1])))
    extent = np.ptp(points, axis=0)
    for axis in (2, 1, 0):
        if extent[axis] <= _FLAT * extent.max():
            return np.delete(points, axis, axis=1)
    raise FretsawError(
        f"{path} is not flat in a coordinate plane: z varies by {extent[2]:g}. Only 2-D trusses"
        " are solved, so export a mesh with constant z"
    )


def _groups(mesh: Any, cells: list[Ints]) -> dict[str, Ints]:
    """The nodes of each group, however the format names it."""
    parts: dict[str, list[Ints]] = {name: [nodes] for name, nodes in mesh.point_sets.items()}

    def add(name: str, nodes: Ints) -> None:
        parts.setdefault(name, []).append(nodes.ravel())

    for k, (block, corners) in enumerate(zip(mesh.cells, cells, strict=True)):
        for name, members in mesh.cell_sets.items():
            if not name.startswith("gmsh:") and k < len(members) and members[k] is not None:
                add(name, corners[np.asarray(members[k], np.int64)])
        for key, data in mesh.cell_data.items():
            if key == "gmsh:physical":
                for name, (tag, dimension) in mesh.field_data.items():
                    if dimension == _DIMENSION[_shape(block)]:
                        add(name, corners[data[k] == tag])
            elif key.startswith("skfem:s:"):
                add(key[8:], corners[data[k] != 0])
            elif key.startswith("skfem:b:") and _shape(block) == "triangle":
                for bit, side in enumerate(([0, 1], [1, 2], [0, 2])):
                    add(key[8:], corners[data[k].astype(int) >> bit & 1 == 1][:, side])
    return {name: np.unique(np.concatenate(each)).astype(np.int64) for name, each in parts.items()}
