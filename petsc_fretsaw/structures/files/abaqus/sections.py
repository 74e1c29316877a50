"""What the elements and nodes are given: materials, sections, springs and local directions."""

import numpy as np

from ....errors import FretsawError
from ....runtime.arrays import Floats, Ints
from ..draft import AXES, Draft
from ..systems import BASIC, System, about_z, along_x
from .keywords import Keyword, folded
from .mesh import Instance, Mesh
from .sets import Sets

# The fields after the value: Poisson's ratio, and the temperature at which a lone line holds.
HARMLESS_FIELDS = {"elastic": (1, 2), "density": (1,), "expansion": (1,)}


class Sections:
    def __init__(self, mesh: Mesh, sets: Sets, keywords: list[Keyword]) -> None:
        self.mesh, self.sets, self._materials = mesh, sets, _read_materials(keywords)
        count = len(mesh.kinds)
        self.is_bar, self._is_spring = mesh.kinds != "spring1", np.char.startswith(mesh.kinds, "s")
        self.is_plane = bool(np.char.startswith(mesh.kinds, "t2d2").any())
        self.properties = {name: np.full(count, np.nan) for name in ("area", *HARMLESS_FIELDS)}
        self._spring = np.full((count, 2), np.nan)  # its stiffness, and a grounded one's direction
        self._has_section = np.zeros(count, bool)
        self._systems: dict[int, System] = {}  # of the nodes under *TRANSFORM
        for keyword, instance, _ in mesh.deferred("solidsection", "spring", "transform"):
            with keyword.reading():
                getattr(self, f"_read_{keyword.name}")(keyword, instance)

    def directions(self, node: int) -> Floats:
        """In which a node's supports and loads act, in rows."""
        system = self._systems.get(node, BASIC)
        axes = system.directions(self.mesh.draft.points[node])
        return axes[[0, 2, 1]] * [[1], [1], [-1]] if system.kind == "S" else axes

    def _read_transform(self, keyword: Keyword, instance: Instance) -> None:
        a, b = np.reshape(keyword.numbers(6), (2, 3))
        kind, placing = keyword.choice("type", "r", "c", "s").upper(), instance.placing
        if kind == "R":
            system = along_x(np.zeros(3), a @ placing.axes, b @ placing.axes)
        else:
            system = about_z(kind, placing.place(a), placing.place(b))
        nodes = self.sets.find("node", keyword.need("nset"), folded(instance.name))
        if self._systems.keys() & nodes:
            raise FretsawError("a node of this set has a *TRANSFORM already: remove one")
        self._systems |= dict.fromkeys(nodes, system)

    def _claim(self, keyword: Keyword, instance: Instance) -> list[int]:
        elements = self.sets.find("element", keyword.need("elset"), folded(instance.name))
        if self._has_section[elements].any():
            raise FretsawError("an element of this set has a section already: remove one")
        self._has_section[elements] = True
        if (self._is_spring[elements] != (keyword.name == "spring")).any():
            raise FretsawError("springs take *SPRING, and rods *SOLID SECTION: split this set")
        return elements

    def _read_spring(self, keyword: Keyword, instance: Instance) -> None:
        elements = self._claim(keyword, instance)
        is_grounded = not self.is_bar[elements].all()
        values = keyword.read(lambda row: row.real(0), most=1 + is_grounded)
        if len(values) != 1 + is_grounded or (is_grounded and values[0] not in (1, 2, 3)):
            raise FretsawError("*SPRING needs one stiffness, after a direction 1 to 3 for SPRING1")
        self._spring[elements] = values[-1], values[0]

    def _read_solidsection(self, keyword: Keyword, instance: Instance) -> None:
        elements = self._claim(keyword, instance)
        material = self._materials.get(folded(keyword.need("material")), {})
        if "elastic" not in material:
            raise FretsawError(f"no material '{keyword.need('material')}' has *ELASTIC: add it")
        area, *_ = *keyword.read(lambda row: row.real(0, 1.0), most=1), 1.0
        for name, value in (material | {"area": area}).items():
            self.properties[name][elements] = value

    def finish(self) -> Draft:
        """Turn grounded springs into supports, and leave only bars."""
        mesh, is_bar, area = self.mesh, self.is_bar, self.properties["area"]
        draft, lines = mesh.draft, mesh.lines
        length = np.linalg.norm(np.subtract(*draft.points[mesh.ends.T]), axis=1)
        ea = np.where(
            self._is_spring, self._spring[:, 0] * length, area * self.properties["elastic"]
        )
        if self._has_section.any() or self._is_spring.any():
            for bare in np.flatnonzero(~self._has_section)[:1]:
                lines.at = mesh.element_lines[bare]
                lines.refusals.add(f"element {draft.bar_labels[bare]} has no section: give it one")
            draft.ea = ea[is_bar]
            draft.area = None if self._is_spring[is_bar].any() else area[is_bar]
        if self.is_plane and np.ptp(draft.points[mesh.ends, 2]) > 0:
            lines.at = mesh.element_lines[0]
            lines.refusals.add("T2D2 elements lie in a plane, but z varies: use T3D2")
        # With no orientation of its own a SPRING1 acts along a global axis, whatever the node's.
        for each in np.flatnonzero(~is_bar & ~np.isnan(self._spring[:, 0])):
            stiffness, axis = self._spring[each]
            draft.springs.append((mesh.ends[each, 0], AXES[int(axis) - 1], stiffness))
        draft.bars, draft.bar_labels = mesh.ends[is_bar], draft.bar_labels[is_bar]
        bar, spelt = np.cumsum(is_bar) - 1, self.sets.spelt
        for name, members in self.sets.members["element"].items():
            chosen: Ints = np.array(members, np.int64)
            draft.bar_groups[spelt[name]] = bar[chosen[is_bar[chosen]]]
            draft.groups[spelt[name]] = np.unique(mesh.ends[chosen])
        for name, members in self.sets.members["node"].items():
            draft.groups[spelt[name]] = np.array(members, np.int64)
        return draft


def _read_materials(keywords: list[Keyword]) -> dict[str, dict[str, float]]:
    materials: dict[str, dict[str, float]] = {}
    material: dict[str, float] | None = None
    for keyword in keywords:
        if keyword.name == "material":
            with keyword.reading():
                material = {}
                if materials.setdefault(folded(keyword.need("name")), material) is not material:
                    raise FretsawError("this material is defined twice: rename one")
        elif keyword.name in HARMLESS_FIELDS and material is not None:
            with keyword.reading():
                if keyword.name in material:
                    raise FretsawError(f"this material has {keyword.spelt} already: remove one")
                material[keyword.name] = np.nan  # so that a refusal here is not followed by more
                keyword.choice("type", "iso", "isotropic")
                keyword.harmless("zero")  # a constant expansion needs no origin
                if keyword.row_count != 1:
                    raise FretsawError(
                        f"{keyword.spelt} needs one line: it cannot depend on temperature"
                    )
                for value in keyword.read(lambda row: row.real(0), HARMLESS_FIELDS[keyword.name]):
                    material[keyword.name] = value
    return materials
