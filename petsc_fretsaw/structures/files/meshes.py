"""A mesh file as joints, bars and named groups of joints."""

import io
import re
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FretsawError
from ...runtime.arrays import Floats, Ints
from ...runtime.extras import require
from ...runtime.graph import distinct_pairs
from .draft import Draft
from .labels import gmsh_tags, stored_labels
from .text import normalised, plain_name, read_bytes

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}
_DIMENSION = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}
_WITH_COMPANIONS = (".xdmf", ".xmf", ".node", ".ele")  # these refer to files beside them


def read_mesh(path: Path) -> Draft:
    """Only corners are joints. A mesh of lines alone keeps each of them, in order."""
    mesh, text = _read_any(path)
    points = np.asarray(mesh.points, float)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise FretsawError(f"{path} has no nodes with one to three coordinates: export it again")
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    cells = [_corners(path, block, len(points)) for block in mesh.cells]
    spanning = [k for k, each in enumerate(cells) if each.shape[1] > 1 and len(each)]
    if not spanning:
        raise FretsawError(f"{path} has no lines, triangles or quadrilaterals: export its elements")

    def per_cell(*names: str) -> Floats | None:
        key = next((key for key in mesh.cell_data if key.lower() in names), None)
        if key is None:
            return None
        return np.concatenate([mesh.cell_data[key][k] for k in spanning])

    node_tags, line_tags = gmsh_tags(text)
    labels = stored_labels(mesh.point_data.get("joint"), len(points))
    first = int(plain_name(path).lower().endswith((".msh", ".inp", ".bdf", ".nas", ".fem")))
    labels = labels if labels is not None else stored_labels(node_tags, len(points))
    labels = np.arange(len(points)) + first if labels is None else labels
    ea, area, modulus = per_cell("ea"), per_cell("area"), per_cell("modulus", "e")
    if all(cells[k].shape[1] == 2 for k in spanning):
        bars = np.concatenate([cells[k] for k in spanning])
        given = per_cell("bar")
        draft = Draft(
            points, labels, bars, stored_labels(line_tags if given is None else given, len(bars))
        )
        _add_stiffness(path, draft, ea, area, modulus)
        _drop_repeats(draft, per_cell("gmsh:geometrical"), per_cell("gmsh:physical"))
    elif ea is not None:
        raise FretsawError(f"{path} gives EA for elements that are not lines: export its bars")
    else:
        draft = Draft(
            points,
            labels,
            distinct_pairs(np.concatenate([_sides(cells[k], points) for k in spanning]))[0],
        )
    draft.groups = _groups(mesh, cells)
    return draft


def _add_stiffness(
    path: Path, draft: Draft, ea: Floats | None, area: Floats | None, modulus: Floats | None
) -> None:
    if ea is None and (area is None) != (modulus is None):
        raise FretsawError(
            f"{path} gives the bars an area or a modulus alone: add the other, or EA"
        )
    draft.area = None if area is None else area.astype(float).ravel()
    if ea is not None:
        draft.ea = ea.astype(float).ravel()
    elif modulus is not None:
        draft.ea = modulus.ravel() * draft.area


def _drop_repeats(draft: Draft, entity: Ints | None, group: Ints | None) -> None:
    """Gmsh's format 2 writes a line once for each physical group that it is in."""
    if entity is None or group is None or draft.ea is not None:
        return
    _, first, same = np.unique(
        np.c_[np.sort(draft.bars), entity], axis=0, return_index=True, return_inverse=True
    )
    kept = group == group[first[same.ravel()]]
    draft.bars = draft.bars[kept]
    draft.bar_labels = None if draft.bar_labels is None else draft.bar_labels[kept]


def _read_any(path: Path) -> tuple[Any, bytes]:
    data = read_bytes(path)
    meshio = require("meshio")
    name = plain_name(path).lower()
    suffixes = [suffix for suffix in meshio.extension_to_filetypes if name.endswith(suffix)]
    if not suffixes:
        raise FretsawError(
            f"cannot tell the format of {path} from its name: give a mesh with an ending that"
            " meshio knows, such as .msh or .vtu, a deck (.inp, .bdf), a .csv or a matrix file"
        )
    suffix, text = max(suffixes, key=len), normalised(data)
    # meshio would wait for ever for the first line of these.
    for each in (
        (path.with_suffix(".node"), path.with_suffix(".ele")) if suffix in (".node", ".ele") else ()
    ):
        if not re.search(rb"(?m)^\s*\d", read_bytes(each)):
            raise FretsawError(f"{each} is empty, and has no mesh: export it again")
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
                    return meshio.read(clean, file_format), text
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
            f"{path} has {block.type} elements: export a mesh of lines, triangles or quadrilaterals"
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


def _groups(mesh: Any, cells: list[Ints]) -> dict[str, Ints]:
    """The nodes of each group, however the format names it."""
    parts: dict[str, list[Ints]] = {name: [nodes] for name, nodes in mesh.point_sets.items()}

    by_number: dict[str, dict[str, list[Ints]]] = {}
    for key, flags in mesh.point_data.items():
        if key.startswith("group:"):
            parts[key[6:]] = [np.flatnonzero(flags)]

    def add(name: str, nodes: Ints) -> None:
        parts.setdefault(name, []).append(nodes.ravel())

    for k, (block, corners) in enumerate(zip(mesh.cells, cells, strict=True)):
        for name, members in mesh.cell_sets.items():
            if not name.startswith("gmsh:") and k < len(members) and members[k] is not None:
                add(name, corners[np.asarray(members[k], np.int64)])
        for key, data in mesh.cell_data.items():
            if key == "gmsh:physical":
                for tag in np.unique(data[k][data[k] > 0]):
                    by_number.setdefault(str(tag), {}).setdefault(_shape(block), []).append(
                        corners[data[k] == tag]
                    )
                for name, (tag, dimension) in mesh.field_data.items():
                    if dimension == _DIMENSION[_shape(block)]:
                        add(name, corners[data[k] == tag])
            elif key.startswith("skfem:s:"):
                add(key[8:], corners[data[k] != 0])
            elif key.startswith("skfem:b:") and _shape(block) == "triangle":
                for bit, side in enumerate(([0, 1], [1, 2], [0, 2])):
                    add(key[8:], corners[data[k].astype(int) >> bit & 1 == 1][:, side])
    # Gmsh numbers the groups of each dimension apart, so one number may need its kind too.
    for tag, kinds in by_number.items():
        for shape, nodes in kinds.items():
            is_clear = len({_DIMENSION[each] for each in kinds}) == 1
            add(
                tag if is_clear else f"{shape}:{tag}",
                np.concatenate([each.ravel() for each in nodes]),
            )
    return {name: np.unique(np.concatenate(each)).astype(np.int64) for name, each in parts.items()}
