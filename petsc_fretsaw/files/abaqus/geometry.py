"""The model data: nodes, rods, sets, parts and their instances, sections and materials."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...errors import FretsawError
from ..draft import Draft, Names, NotOnlyRods, as_labels, as_vector
from ..lines import Lines
from ..systems import BASIC, System, about_z, along_x, rotation
from ..text import number, whole
from .keywords import Keyword, folded

HISTORY = frozenset(
    [
        "boundary",
        "cload",
        "dload",
        "temperature",
        "initialconditions",
        "step",
        "endstep",
        "static",
        "loadcase",
        "endloadcase",
    ]
)
_RODS = ("t2d2", "t3d2", "t2d2h", "t3d2h", "springa")
_PROPERTIES = ("elastic", "density", "expansion")
_MOST_JOINTS = 50_000_000


@dataclass
class _Part:
    """Also the assembly, or a deck without parts. Sets wait until all else has been read."""

    nodes: Names = field(default_factory=lambda: Names("node"))
    points: list[Any] = field(default_factory=list)
    elements: Names = field(default_factory=lambda: Names("element"))
    ends: list[tuple[str, int, int, int]] = field(default_factory=list)  # type, nodes, line
    later: list[tuple[Keyword, range]] = field(default_factory=list)  # with what it defined


@dataclass
class _Instance:
    part: _Part
    name: str
    placing: System
    node: int = 0  # the place of its first
    element: int = 0


class Geometry:
    def __init__(self, lines: Lines, keywords: list[Keyword]) -> None:
        self.lines, self._keywords, self._system = lines, keywords, BASIC
        self._instances = {"": _Instance(_Part(), "", BASIC)}
        self._materials: dict[str, dict[str, float]] = {}
        self._sets: dict[str, dict[str, list[int]]] = {"node": {}, "element": {}}
        self._spelt: dict[str, str] = {}
        self.systems: dict[int, System] = {}  # of the nodes under *TRANSFORM
        _check_elements(lines, keywords)

    def read(self) -> Draft:
        self._read_parts()
        draft = self._place_instances()
        count = len(self._kinds)
        self.properties = {name: np.full(count, np.nan) for name in ("area", *_PROPERTIES)}
        self._spring = np.full((count, 2), np.nan)  # its stiffness, and a grounded one's direction
        instances = [*list(self._instances.values())[1:], self._instances[""]]
        for defines_sets in (True, False):
            for instance in instances:
                for keyword, defined in instance.part.later:
                    self.lines.at = keyword.line
                    if defines_sets == (keyword.name in ("node", "element", "nset", "elset")):
                        (self._add_set if defines_sets else self._assign)(
                            keyword, instance, defined
                        )
        self._finish(draft)
        return draft

    def _read_parts(self) -> None:
        parts: dict[str, _Part] = {}
        top = part = self._instances[""].part
        material = None
        for keyword in self._keywords:
            self.lines.at, name = keyword.line, keyword.name
            if name in _PROPERTIES and material is not None:
                material[name] = self._property(keyword)
            elif name == "material":
                material = self._materials[folded(keyword.need("name"))] = {}
            elif name == "part":
                part, self._system = parts.setdefault(folded(keyword.need("name")), _Part()), BASIC
            elif name == "instance":
                part = self._add_instance(keyword, parts)
            elif name in ("endpart", "endinstance", "assembly", "endassembly"):
                part, self._system = top, BASIC
            elif name == "system":
                self._system = _input_system(
                    [x for row in keyword.numbers(self.lines) for x in row]
                )
            elif name in ("node", "element"):
                part.later.append((keyword, self._define(keyword, part)))
            elif name in ("nset", "elset", "solidsection", "spring", "transform"):
                part.later.append((keyword, range(0)))
            elif name not in HISTORY or part is not top:
                raise keyword.unsupported()

    def _property(self, keyword: Keyword) -> float:
        keyword.allow("zero", type="iso|isotropic")
        rows = keyword.numbers(self.lines)
        if len(rows) != 1:
            raise FretsawError(f"{keyword.spelt} needs one line: it cannot depend on temperature")
        return rows[0][0]

    def _add_instance(self, keyword: Keyword, parts: dict[str, _Part]) -> _Part:
        keyword.allow("name", "part")
        name, source = keyword.need("name"), parts.get(folded(keyword.need("part")))
        if source is None or folded(name) in self._instances:
            raise FretsawError("an instance needs a new name, and a part that is defined above it")
        shift, turn, *_ = [
            np.array([*row, *[0.0] * 7]) for row in [*keyword.numbers(self.lines), [], []]
        ]
        turning = rotation(turn[3:6] - turn[:3], turn[6]) if turn[6] else np.eye(3)
        placing = System("R", turn[:3] + (shift[:3] - turn[:3]) @ turning, turning)
        if sum(len(each.part.points) for each in self._instances.values()) > _MOST_JOINTS:
            raise FretsawError(f"the instances pass the limit of {_MOST_JOINTS} nodes: use fewer")
        # The mesh of an independent instance is given inside it.
        part = source if source.points or source.ends else _Part(later=list(source.later))
        self._instances[folded(name)] = _Instance(part, name, placing)
        return part if part is not source else self._instances[""].part

    def _define(self, keyword: Keyword, part: _Part) -> range:
        lines = self.lines
        if keyword.name == "element":
            keyword.allow("type", "elset")
            first, kind = len(part.ends), folded(keyword.need("type"))
            for row in keyword.rows(lines):
                if len(row) != (2 if kind == "spring1" else 3):
                    raise FretsawError("a rod needs its number and two nodes, and SPRING1 one")
                part.elements.add(whole(row[0]))
                part.ends.append((kind, whole(row[1]), whole(row[-1]), lines.at))
            return range(first, len(part.ends))
        keyword.allow("nset", system="r|c|s")
        first, local = (
            len(part.points),
            self._system._replace(kind=keyword.get("system", "r").upper()),
        )
        is_plain = self._system is BASIC and local.kind == "R"
        for row in keyword.rows(lines):
            if len(row) > 4 and len(row) != 7:
                raise FretsawError("a node needs its number and up to three coordinates")
            part.nodes.add(whole(row[0]))
            a, b, c, *_ = (
                *(number(each) if each.strip() else 0.0 for each in row[1:4]),
                0.0,
                0.0,
                0.0,
            )
            given = (a, 90 - c, b) if local.kind == "S" else (a, b, c)  # Abaqus gives an elevation
            part.points.append(given if is_plain else local.place(given))
        return range(first, len(part.points))

    def _place_instances(self) -> Draft:
        points, ends = [], []
        node_labels: list[int | str] = []
        element_labels: list[int | str] = []
        self._kinds: list[str] = []
        self._lines: list[int] = []
        is_several = sum(bool(each.part.points) for each in self._instances.values()) > 1
        for instance in self._instances.values():
            part, placing = instance.part, instance.placing
            instance.node, instance.element = len(node_labels), len(element_labels)
            points.append(placing.origin + np.reshape(part.points, (-1, 3)) @ placing.axes)
            for labels, names in ((node_labels, part.nodes), (element_labels, part.elements)):
                is_prefixed = is_several and instance.name
                labels += [f"{instance.name}.{each}" for each in names] if is_prefixed else names
            for kind, first, second, self.lines.at in part.ends:
                ends.append((instance.node + part.nodes[first], instance.node + part.nodes[second]))
                self._kinds.append(kind)
                self._lines.append(self.lines.at)
        bars = self.ends = np.array(ends, np.int64).reshape(-1, 2)
        return Draft(
            np.concatenate(points), as_labels(node_labels), bars, as_labels(element_labels)
        )

    def find(self, thing: str, text: str, scope: str = "") -> list[int]:
        """The nodes or elements that a number or a set's name stands for."""
        name = folded(text)
        sets, full = self._sets[thing], f"{scope}.{name}" if scope else name
        if full in sets:
            return sets[full]
        prefix, _, label = full.rpartition(".")
        if not label.isdigit() or prefix not in self._instances:
            raise FretsawError(f"there is no {thing} set '{text.strip()[:80]}': define it first")
        names, first = _names(self._instances[prefix], thing)
        return [first + names[whole(label)]]

    def _add_set(self, keyword: Keyword, instance: _Instance, defined: range) -> None:
        thing, kind = ("node", "nset") if keyword.name[0] == "n" else ("element", "elset")
        if keyword.name == thing and kind not in keyword.parameters:
            return
        spelt = ".".join(filter(None, [instance.name, keyword.need(kind)]))
        scope = keyword.get("instance", instance.name)
        if scope not in self._instances:
            raise FretsawError(f"there is no instance '{scope}': define it first")
        names, first = _names(self._instances[scope], thing)
        members = [first + each for each in defined]
        if keyword.name == kind:
            keyword.allow("nset", "elset", "instance", "generate", "internal", "unsorted")
            if kind == "nset" and "elset" in keyword.parameters:
                elements = self.find("element", keyword.need("elset"), scope)
                members += self.ends[elements].ravel().tolist()
            for row in keyword.rows(self.lines):
                if "generate" in keyword.parameters:
                    start, stop, stride, *_ = *map(whole, row), 1, 1
                    if len(row) not in (2, 3) or stop < start or stride < 1:
                        raise FretsawError("GENERATE needs a first, a higher last, and a step")
                    members += [
                        first + names[k] for k in names.within(range(start, stop + 1, stride))
                    ]
                else:
                    members += [
                        k for each in row if each.strip() for k in self.find(thing, each, scope)
                    ]
        self._spelt[folded(spelt)] = spelt
        earlier = self._sets[thing].get(folded(spelt), [])
        self._sets[thing][folded(spelt)] = list(dict.fromkeys(earlier + members))

    def _assign(self, keyword: Keyword, instance: _Instance, _: range) -> None:
        scope, values = (
            folded(instance.name),
            [x for row in keyword.numbers(self.lines) for x in row],
        )
        if keyword.name == "transform":
            keyword.allow("nset", type="r|c|s")
            a, b = np.reshape([*values, *[0.0] * 6][:6], (2, 3))
            kind, placing = keyword.get("type", "r").upper(), instance.placing
            if kind == "R":
                system = along_x(np.zeros(3), a @ placing.axes, b @ placing.axes)
            else:
                system = about_z(kind, placing.place(a), placing.place(b))
            self.systems |= dict.fromkeys(self.find("node", keyword.need("nset"), scope), system)
            return
        elements = self.find("element", keyword.need("elset"), scope)
        if keyword.name == "spring":
            keyword.allow("elset")
            is_grounded = any(self._kinds[each] == "spring1" for each in elements)
            if len(values) != 1 + is_grounded or (is_grounded and values[0] not in (1, 2, 3)):
                raise FretsawError(
                    "*SPRING needs one stiffness, after a direction 1 to 3 for SPRING1"
                )
            self._spring[elements] = values[-1], values[0]
            return
        keyword.allow("elset", "material")
        material = self._materials.get(folded(keyword.need("material")), {})
        if "elastic" not in material:
            raise FretsawError(f"no material '{keyword.need('material')}' has *ELASTIC: add it")
        if not np.isnan(self.properties["area"][elements]).all():
            raise FretsawError("an element of this set has a section already: remove one")
        for name, value in (material | {"area": values[0] if values else 1.0}).items():
            self.properties[name][elements] = value

    def directions(self, node: int, draft: Draft) -> Floats:
        """A node's three directions, in rows."""
        system = self.systems.get(node, BASIC)
        axes = system.directions(draft.points[node])
        return axes[[0, 2, 1]] * [[1], [1], [-1]] if system.kind == "S" else axes

    def _finish(self, draft: Draft) -> None:
        """Turn grounded springs into supports, and leave only bars."""
        kinds, area = np.array(self._kinds, str), self.properties["area"]
        is_spring, self.is_bar = np.char.startswith(kinds, "spring"), kinds != "spring1"
        length = np.linalg.norm(np.subtract(*draft.points[draft.bars.T]), axis=1)
        ea = np.where(is_spring, self._spring[:, 0] * length, area * self.properties["elastic"])
        if not np.isnan(ea).all() or is_spring.any():
            for bare in np.flatnonzero(np.isnan(ea))[:1]:
                self.lines.at = self._lines[bare]
                raise FretsawError(f"element {draft.bar_labels[bare]} has no section: give it one")
            draft.ea = ea[self.is_bar]
            draft.area = None if is_spring[self.is_bar].any() else area[self.is_bar]
        self.is_plane = bool(np.char.startswith(kinds[~is_spring], "t2d2").any())
        if self.is_plane and np.ptp(draft.points[draft.bars, 2]) > 0:
            raise FretsawError("T2D2 elements lie in a plane, but z varies: use T3D2")
        for each in np.flatnonzero(~self.is_bar):
            node, (stiffness, axis) = draft.bars[each, 0], self._spring[each]
            along = as_vector(self.directions(node, draft)[int(axis) - 1])
            draft.springs.append((node, along, stiffness))
        draft.bars, draft.bar_labels = draft.bars[self.is_bar], draft.bar_labels[self.is_bar]
        bar = np.cumsum(self.is_bar) - 1
        for name, members in self._sets["element"].items():
            chosen: Ints = np.array(members, np.int64)
            draft.bar_groups[self._spelt[name]] = bar[chosen[self.is_bar[chosen]]]
            draft.groups[self._spelt[name]] = np.unique(self.ends[chosen])
        for name, members in self._sets["node"].items():
            draft.groups[self._spelt[name]] = np.array(members, np.int64)


def _names(instance: _Instance, thing: str) -> tuple[Names, int]:
    if thing == "node":
        return instance.part.nodes, instance.node
    return instance.part.elements, instance.element


def _input_system(values: list[float]) -> System:
    origin, on_x, in_xy = np.reshape([*values, *[0.0] * 9][:9], (3, 3))
    if len(values) <= 3:
        return System("R", origin)
    if len(values) <= 6:  # z stays as it is
        on_x[2] = origin[2]
        in_xy = origin + np.cross([0, 0, 1], on_x - origin)
    return along_x(origin, on_x, in_xy)


def _check_elements(lines: Lines, keywords: list[Keyword]) -> None:
    for keyword in keywords:
        if keyword.name == "element" and keyword.get("type") not in (*_RODS, "spring1", ""):
            is_mesh = not any(
                each.name in HISTORY - {"step", "endstep", "static"} for each in keywords
            )
            raise (NotOnlyRods if is_mesh else FretsawError)(
                f"{lines.place(keyword.line)}: elements of type {keyword.parameters['type']} are"
                " not supported with a deck's supports and loads: use T2D2 or T3D2"
            )
