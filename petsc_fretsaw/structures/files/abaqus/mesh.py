"""Nodes and elements, in parts and their instances."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ....errors import FretsawError
from ..draft import Draft, Names, NotOnlyRods, as_labels
from ..fields import Fields
from ..lines import Lines
from ..systems import BASIC, System, along_x, rotation
from .keywords import Keyword, folded

ACTING = ("boundary", "cload", "dload", "temperature", "initialconditions")
_ELEMENTS = ("t2d2", "t3d2", "t2d2h", "t3d2h", "springa", "spring1")
_BEAMS_SHELLS_SOLIDS = tuple("b pipe frame elbow s3 s4 s6 s8 s9 sa sc st m3 c3 cp ca".split())
_GEOMETRY = ("heading", "node", "element", "nset", "elset")
_DEFERRED = ("nset", "elset", "solidsection", "spring", "transform")
_MOST_JOINTS = 50_000_000
_NORMAL = (4, 5, 6)  # the fields of a node that only beams and shells use

Node = tuple[str, int]  # the folded name of its instance if that is another, and its number


@dataclass
class Part:
    """Also the assembly, or a deck without parts. Sets wait until all else has been read."""

    nodes: Names = field(default_factory=lambda: Names("node"))
    points: list[Any] = field(default_factory=list)
    elements: Names = field(default_factory=lambda: Names("element"))
    ends: list[tuple[str, Node, Node, int]] = field(default_factory=list)  # type, nodes, line
    later: list[tuple[Keyword, range]] = field(default_factory=list)  # with what it defined


@dataclass
class Instance:
    part: Part
    name: str
    placing: System
    node: int = 0  # the place of its first
    element: int = 0

    def names(self, thing: str) -> tuple[Names, int]:
        return (
            (self.part.nodes, self.node) if thing == "node" else (self.part.elements, self.element)
        )


class Mesh:
    """`draft` has every element as a bar, grounded springs too."""

    def __init__(self, lines: Lines, keywords: list[Keyword]) -> None:
        self.lines, self._system = lines, BASIC
        self.instances = {"": Instance(Part(), "", BASIC)}
        self._parts: dict[str, Part] = {}
        top = self._part = self.instances[""].part
        for keyword in keywords:
            if keyword.name in ("endpart", "endinstance", "assembly", "endassembly"):
                with keyword.reading():
                    keyword.harmless("name")
                    self._part, self._system = top, BASIC
            elif keyword.name in ("part", "instance", "system", "node", "element"):
                with keyword.reading():
                    getattr(self, f"_read_{keyword.name}")(keyword)
            elif keyword.name in _DEFERRED:
                self._part.later.append((keyword, range(0)))
            elif keyword.name in ACTING and self._part is not top:
                with keyword.reading():
                    raise FretsawError(f"{keyword.spelt} lies inside a part: move it out")
        self.draft = self._place_instances()

    def deferred(self, *names: str) -> list[tuple[Keyword, Instance, range]]:
        """The assembly's come last, as they may name those of the instances."""
        top, *placed = self.instances.values()
        return [
            (keyword, instance, defined)
            for instance in (*placed, top)
            for keyword, defined in instance.part.later
            if keyword.name in names
        ]

    def _read_part(self, keyword: Keyword) -> None:
        name, self._part, self._system = folded(keyword.need("name")), Part(), BASIC
        if self._parts.setdefault(name, self._part) is not self._part:
            raise FretsawError(f"the part '{keyword.need('name')}' is defined twice: rename one")

    def _read_instance(self, keyword: Keyword) -> None:
        name, source = keyword.need("name"), self._parts.get(folded(keyword.need("part")))
        if source is None or folded(name) in self.instances:
            raise FretsawError("an instance needs a new name, and a part that is defined above it")
        shift, turn = map(np.array, keyword.numbers(3, 7))
        turning = rotation(turn[3:6] - turn[:3], turn[6]) if turn[6] else np.eye(3)
        placing = System("R", turn[:3] + (shift - turn[:3]) @ turning, turning)
        if sum(len(each.part.points) for each in self.instances.values()) > _MOST_JOINTS:
            raise FretsawError(f"the instances pass the limit of {_MOST_JOINTS} nodes: use fewer")
        # The mesh of an independent instance is given inside it.
        part = source if source.points or source.ends else Part(later=list(source.later))
        self.instances[folded(name)] = Instance(part, name, placing)
        self._part = part if part is not source else self.instances[""].part

    def _read_system(self, keyword: Keyword) -> None:
        def points(row: Fields) -> list[Any]:
            return [row.triple(k) for k in range(0, min(len(row), 9), 3)]

        given = np.array([each for row in keyword.read(points, most=2) for each in row])
        if len(given) > 3:
            raise FretsawError("*SYSTEM takes three points at most")
        if len(given) < 2:
            self._system = System("R", given[0]) if len(given) else BASIC
        elif len(given) == 2:  # z stays as it is
            origin, on_x = given[0], np.r_[given[1, :2], given[0, 2]]
            self._system = along_x(origin, on_x, origin + np.cross([0, 0, 1], on_x - origin))
        else:
            self._system = along_x(*given)

    def _read_node(self, keyword: Keyword) -> None:
        part, kind = self._part, keyword.choice("system", "r", "c", "s").upper()
        first, local = len(part.points), self._system._replace(kind=kind)
        is_plain = self._system is BASIC and kind == "R"

        def read(row: Fields) -> None:
            part.nodes.add(row.whole(0))
            part.points.append((0.0, 0.0, 0.0))  # so that a refusal here is not followed by more
            a, b, c = row.triple(1)
            if 4 < len(row) != 7:
                raise FretsawError("a node needs its number and up to three coordinates")
            given = (a, 90 - c, b) if kind == "S" else (a, b, c)  # Abaqus gives an elevation
            part.points[-1] = given if is_plain else local.place(given)

        keyword.read(read, _NORMAL)
        keyword.has("nset")
        part.later.append((keyword, range(first, len(part.points))))

    def _read_element(self, keyword: Keyword) -> None:
        first, kind = len(self._part.ends), folded(keyword.need("type"))
        if kind not in _ELEMENTS:
            raise FretsawError(
                f"elements of type {keyword.need('type')} are not supported: use T3D2"
            )
        keyword.read(partial(self._add_element, kind))
        keyword.has("elset")
        self._part.later.append((keyword, range(first, len(self._part.ends))))

    def _add_element(self, kind: str, row: Fields) -> None:
        ends = self._node(row, 1), self._node(row, 1 if kind == "spring1" else 2)
        self._part.elements.add(row.whole(0))
        self._part.ends.append((kind, *ends, row.line))

    def _node(self, row: Fields, field: int) -> Node:
        """An element of the assembly may name an instance's node, as in `Part-1.7`."""
        instance, _, label = folded(row.text(field)).rpartition(".")
        if self._part is self.instances[""].part and instance and label.isdecimal():
            return instance, int(label[:30])
        return "", row.whole(field)

    def _place_of(self, node: Node, own: Instance) -> int:
        instance = self.instances.get(node[0]) if node[0] else own
        if instance is None:
            raise FretsawError(f"there is no instance '{node[0]}': define it")
        return instance.node + instance.part.nodes[node[1]]

    def _place_instances(self) -> Draft:
        lines, points, ends, kinds = self.lines, [], [], []
        node_labels: list[int | str] = []
        element_labels: list[int | str] = []
        self.element_lines: list[int] = []
        placed = [each.part for each in self.instances.values()]
        acting = {id(keyword) for part in placed for keyword, _ in part.later}
        for keyword, _ in (each for part in self._parts.values() for each in part.later):
            if id(keyword) not in acting:  # its part has no instance
                keyword.pass_over()
        with_nodes = sum(bool(each.points) for each in placed)
        with_bars = sum(any(kind != "spring1" for kind, *_ in each.ends) for each in placed)
        for instance in self.instances.values():
            part, placing = instance.part, instance.placing
            instance.node, instance.element = len(node_labels), len(element_labels)
            points.append(placing.origin + np.reshape(part.points, (-1, 3)) @ placing.axes)
            for labels, names, sources in (
                (node_labels, part.nodes, with_nodes),
                (element_labels, part.elements, max(with_nodes, with_bars)),
            ):
                is_prefixed = sources > 1 and instance.name
                labels += [f"{instance.name}.{each}" for each in names] if is_prefixed else names
        for instance in self.instances.values():
            for kind, first, second, lines.at in instance.part.ends:
                pair = -1, -1
                with lines.refusals:
                    pair = self._place_of(first, instance), self._place_of(second, instance)
                ends.append(pair)
                kinds.append(kind)
                self.element_lines.append(lines.at)
        self.kinds, self.ends = np.array(kinds, str), np.array(ends, np.int64).reshape(-1, 2)
        if ends and not node_labels:
            raise FretsawError("the deck has elements but no nodes: add them")
        nodes, elements = as_labels(node_labels), as_labels(element_labels)
        return Draft(np.concatenate(points), nodes, self.ends, elements)


def check_elements(lines: Lines, keywords: list[Keyword]) -> None:
    """Whatever else a deck of other elements holds is beside the point."""
    is_bare = all(each.name in _GEOMETRY for each in keywords)
    kinds = {each: each.get("type") for each in keywords if each.name == "element"}
    others = [
        each
        for each, kind in kinds.items()
        if kind.startswith(_BEAMS_SHELLS_SOLIDS) or (is_bare and kind and kind not in _ELEMENTS)
    ]
    if others:
        is_mesh = not any(each.name in (*ACTING, "loadcase") for each in keywords)
        types = ", ".join(dict.fromkeys(each.need("type") for each in others))
        raise (NotOnlyRods if is_mesh else FretsawError)(
            f"{lines.place(others[0].line)}: elements of type {types} are not supported. This is a"
            " deck of beams, shells or solids, and only rods are solved: assemble it in a"
            " finite-element program, and solve its matrix"
        )
