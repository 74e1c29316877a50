"""The bulk data that every subcase shares: grids, systems, rods, springs and masses."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ...errors import FretsawError
from ..draft import Draft, Names, NotOnlyRods, as_labels, as_vector
from ..lines import Lines
from ..systems import BASIC, System, about_z
from .cards import Card

_SYSTEMS = [f"CORD{form}{kind}" for form in "12" for kind in "RCS"]
_MODEL = [
    "GRID",
    "GRDSET",
    "CROD",
    "CONROD",
    "CTUBE",
    "PROD",
    "PTUBE",
    "MAT1",
    "CELAS1",
    "CELAS2",
    "PELAS",
    "CONM2",
    "PARAM",
]
ACTING = [
    "SPC",
    "SPC1",
    "SPCADD",
    "SPCD",
    "FORCE",
    "FORCE1",
    "LOAD",
    "GRAV",
    "TEMP",
    "TEMPD",
    "DEFORM",
]
_IDLE = ["EIGRL", "EIGR", "PLOTEL", "MDLPRM"]
_IDLE_PARAMETERS = [
    "POST",
    "AUTOSPC",
    "GRDPNT",
    "PRTMAXIM",
    "OGEOM",
    "COUPMASS",
    "K6ROT",
    "MAXRATIO",
    "BAILOUT",
    "PRGPST",
    "NOCOMPS",
    "SNORM",
    "POSTEXT",
    "OMID",
    "UNITSYS",
    "PATVER",
    "OIBULK",
    "OMACHPR",
    "TINY",
    "NEWSEQ",
    "CHECKOUT",
    "SOLLIB",
]
_DEEPEST = 100  # systems that are defined in other systems


class Bulk:
    def __init__(self, lines: Lines, cards: dict[str, list[Card]]) -> None:
        self.lines, self._cards = lines, cards
        self.grids, self.elements = Names("grid"), Names("element")
        self._systems = {0: BASIC}
        self.held: list[tuple[int, int]] = []  # in every subcase: a grid and an axis
        self.point_masses: list[tuple[int, float]] = []
        self.mass_unit = 1.0
        others = [
            each[0]
            for name, each in cards.items()
            if name not in (*_SYSTEMS, *_MODEL, *ACTING, *_IDLE)
        ]
        if others:
            card = min(others, key=lambda each: (each.name[0] != "C", each.line))
            is_mesh = card.name[0] == "C" and not any(name in cards for name in (*ACTING, "MOMENT"))
            is_mesh &= not any(name.startswith("PLOAD") for name in cards)
            raise (NotOnlyRods if is_mesh else FretsawError)(
                f"{lines.place(card.line)}: {card.name} is not supported, and may change the"
                " answer: only linear statics of rods is solved, so remove it"
            )

    def each(self, *names: str) -> Iterator[Card]:
        for name in names:
            for card in self._cards.get(name, ()):
                self.lines.at = card.line
                yield card

    def _by_number(
        self, thing: str, *names: str, offsets: tuple[int, ...] = (0,)
    ) -> dict[int, Card]:
        known, found = Names(thing), {}
        for card in self.each(*names):
            for k in offsets:
                if k == 0 or card.text(k):
                    known.add(card.whole(k))
                    found[card.whole(k)] = card._replace(fields=card.fields[k:])
        return found

    def read(self) -> Draft:
        for card in self.each("PARAM"):
            if card.text(0) == "WTMASS":
                self.mass_unit = card.real(1)
            elif card.text(0) not in _IDLE_PARAMETERS:
                raise FretsawError(
                    f"PARAM {card.text(0)} is not supported, and may change the answer"
                )
        self._definitions = self._by_number("system", *_SYSTEMS[3:])
        self._definitions |= self._by_number("system", *_SYSTEMS[:3], offsets=(0, 4))
        self._defaults = next(self.each("GRDSET"), Card("GRDSET", [], 0))
        for card in self.each("GRID"):
            self.grids.add(card.whole(0))
        self.points = np.array([self._point(card) for card in self.each("GRID")]).reshape(-1, 3)
        for joint, card in enumerate(self.each("GRID")):
            self.held += [(joint, axis) for axis in axes_of(card.text(6) or self._defaults.text(6))]
        draft = self._read_rods()
        self._read_springs(draft)
        for card in self.each("CONM2"):
            if any(card.triple(4)):
                raise FretsawError(
                    "a CONM2 with an offset puts a moment on a pin: remove the offset"
                )
            self.point_masses.append((self.grids[card.whole(1)], card.real(3, 0.0)))
        return draft

    def _point(self, grid: Card, depth: int = 0) -> Floats | tuple[float, float, float]:
        number = grid.whole(1, self._defaults.whole(1, 0))
        return self.system(number, depth).place(grid.triple(2)) if number else grid.triple(2)

    def system(self, number: int, depth: int = 0) -> System:
        if number not in self._systems:
            if number not in self._definitions or depth > _DEEPEST:
                raise FretsawError(f"system {number} is missing, or rests on itself: define it")
            card = self._definitions[number]
            if card.name[4] == "2":
                given = self.system(card.whole(1, 0), depth + 1)
                points = [given.place(card.triple(k)) for k in (2, 5, 8)]
            else:
                grids = [self._cards.get("GRID", [])[self.grids[card.whole(k)]] for k in (1, 2, 3)]
                points = [np.array(self._point(each, depth + 1)) for each in grids]
            self._systems[number] = about_z(card.name[5], *points)
        return self._systems[number]

    def directions(self, joint: int) -> Floats:
        """In which a grid's supports and springs act, in rows."""
        number = self._cards["GRID"][joint].whole(5, self._defaults.whole(5, 0))
        return self.system(number).directions(self.points[joint])

    def _read_rods(self) -> Draft:
        materials = self._by_number("material", "MAT1")
        sections = self._by_number("property", "PROD", "PTUBE")
        known: dict[tuple[str, ...], int] = {}
        table: list[tuple[float, ...]] = []
        ends, kinds, groups = [], [], {}
        for card in self.each("CROD", "CTUBE", "CONROD"):
            self.elements.add(card.whole(0))
            first = 1 if card.name == "CONROD" else 2
            ends.append((self.grids[card.whole(first)], self.grids[card.whole(first + 1)]))
            key = tuple(card.fields[3:]) if first == 1 else (card.text(1) or card.text(0),)
            if key not in known:
                section = card._replace(fields=card.fields[2:])
                is_bare = not materials and not sections  # a mesh, and no more
                if first == 2 and not is_bare:
                    section = _lookup(sections, "property", card.whole(1, card.whole(0)))
                    groups[f"property-{section.whole(0)}"] = len(table)
                known[key] = len(table)
                table.append(self._rod(section, materials) if not is_bare else (np.nan,) * 5)
            kinds.append(known[key])
        kind = np.array(kinds, np.int64)
        area, modulus, self.mass, self.expansion, self.reference = np.reshape(table, (-1, 5))[
            kind
        ].T
        bars = np.array(ends, np.int64).reshape(-1, 2)
        draft = Draft(
            self.points, as_labels(list(self.grids)), bars, as_labels(list(self.elements))
        )
        if materials:
            draft.ea, draft.area = area * modulus, area
        if len(groups) <= 100:
            draft.bar_groups = {name: np.flatnonzero(kind == each) for name, each in groups.items()}
        return draft

    def _rod(self, section: Card, materials: dict[int, Card]) -> tuple[float, ...]:
        """Area, modulus, mass per length, expansion and its reference temperature."""
        line, self.lines.at = self.lines.at, section.line
        material, area, extra = _lookup(materials, "material", section.whole(1)), section.real(2), 5
        if section.name == "PTUBE":
            if section.real(5, area) != area:
                raise FretsawError("a tapered PTUBE is not supported: give one diameter")
            wall, extra = section.real(3, 0.0) or area / 2, 4
            area = np.pi * wall * (area - wall)
        added_mass, self.lines.at = section.real(extra, 0.0), material.line
        modulus = material.real(1, 0.0) or 2 * (1 + material.real(3)) * material.real(2)
        density, expansion, reference = material.triple(4)
        self.lines.at = line
        return area, modulus, density * area + added_mass, expansion, reference

    def _read_springs(self, draft: Draft) -> None:
        properties = self._by_number("property", "PELAS", offsets=(0, 4))
        for card in self.each("CELAS1", "CELAS2"):
            source = card
            if card.name == "CELAS1":
                source = _lookup(properties, "property", card.whole(1, card.whole(0)))
            ends = [k for k in (2, 4) if card.whole(k, 0)]
            if len(ends) != 1:
                raise FretsawError(
                    f"a {card.name} between two grids is not supported: use a CONROD"
                )
            joint = self.grids[card.whole(ends[0])]
            for axis in axes_of(card.text(ends[0] + 1)):
                draft.springs.append(
                    (joint, as_vector(self.directions(joint)[axis]), source.real(1))
                )


def _lookup(cards: dict[int, Card], thing: str, number: int) -> Card:
    if number not in cards:
        raise FretsawError(f"there is no {thing} {number}: define it, or correct the number")
    return cards[number]


def axes_of(components: str) -> list[int]:
    """The translations among them. A rod has no rotations."""
    if components.strip("123456") and components != "0":
        raise FretsawError(f"'{components}' is not a list of components from 1 to 6: correct it")
    return [axis for axis in range(3) if str(axis + 1) in components]
