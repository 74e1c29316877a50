"""The bulk data that every subcase shares: grids, systems, rods, springs and masses."""

from functools import partial

import numpy as np

from ....errors import FretsawError
from ....runtime.arrays import Floats
from ..draft import Draft, Names, as_labels, as_vector
from ..fields import Fields
from ..systems import BASIC, System, about_z
from .deck import SYSTEMS, Deck, is_harmless_parameter

_DEEPEST = 100  # systems that are defined in other systems
_MOST_GROUPS = 100
_NO_SECTION = (np.nan,) * 5


class Bulk:
    def __init__(self, deck: Deck) -> None:
        self.deck, self.autospc, self.mass_unit = deck, True, 1.0
        self.grids, self.elements = Names("grid"), Names("element")
        self.held: list[tuple[int, int]] = []  # in every subcase: a grid and an axis
        self.point_masses: list[tuple[int, float]] = []
        self._systems, self._definitions = {0: BASIC}, deck.by_number("system", *SYSTEMS)
        self._materials = deck.by_number("material", "MAT1")
        self._sections = deck.by_number("property", "PROD", "PTUBE")
        self._stiffnesses = deck.by_number("property", "PELAS")
        self._defaults = (deck.named("GRDSET") or [Fields("GRDSET", [], 0)])[0]
        self._grid_cards: list[Fields] = []
        self._displaced_in: dict[int, int] = {}  # a grid's system, where it is not the basic one

    def read(self) -> Draft:
        deck = self.deck
        deck.read(deck.named("PARAM"), partial(self._read_parameter, given={}))
        deck.read(deck.named("GRDSET"), self._check_defaults)
        deck.read(deck.named("GRID"), self._name_grid)
        self.points = np.zeros((len(self.grids), 3))
        deck.read(self._grid_cards, self._read_grid)
        draft, others = self._read_rods(), Names("spring or mass")
        for name, read in (
            ("CELAS1", self._spring),
            ("CELAS2", self._spring),
            ("CONM2", self._mass),
        ):
            others.clear()
            deck.read(deck.named(name), lambda card: others.add(card.whole(0)))
            deck.read(deck.named(name), partial(read, draft))
        return draft

    def _read_parameter(self, card: Fields, given: dict[str, str]) -> None:
        name, value = card.text(0), card.text(1)
        if is_harmless_parameter(name):
            return
        if name not in ("WTMASS", "AUTOSPC"):
            raise FretsawError(f"PARAM {name} is not supported, and may change the answer")
        if given.setdefault(name, value) != value:
            raise FretsawError(f"PARAM {name} has two values: remove one")
        if name == "WTMASS":
            self.mass_unit = card.real(1)
        else:
            self.autospc = value != "NO"

    def _check_defaults(self, card: Fields) -> None:
        if card is not self._defaults:
            raise FretsawError("this is a second GRDSET: remove one")
        self.system(card.whole(1, 0)), self.system(card.whole(5, 0)), axes_of(card.text(6))
        _check_superelement(card)

    def _name_grid(self, card: Fields) -> None:
        self.grids.add(card.whole(0))
        self._grid_cards.append(card)

    def _read_grid(self, card: Fields) -> None:
        joint = self.grids[card.whole(0)]
        self.points[joint] = self._point(card)
        if displaced_in := card.whole(5, self._defaults.whole(5, 0)):
            self.system(displaced_in)
            self._displaced_in[joint] = displaced_in
        self.held += [(joint, axis) for axis in axes_of(card.text(6) or self._defaults.text(6))]
        _check_superelement(card)

    def _point(self, grid: Fields, depth: int = 0) -> Floats | tuple[float, float, float]:
        number = grid.whole(1, self._defaults.whole(1, 0))
        return self.system(number, depth).place(grid.triple(2)) if number else grid.triple(2)

    def system(self, number: int, depth: int = 0) -> System:
        if number not in self._systems:
            if number not in self._definitions or depth > _DEEPEST:
                raise FretsawError(f"system {number} is missing, or rests on itself: define it")
            card = self._definitions[number]
            with self.deck.at(card):
                if card.name[4] == "2":
                    given = self.system(card.whole(1, 0), depth + 1)
                    points = [given.place(card.triple(k)) for k in (2, 5, 8)]
                else:
                    grids = [self._grid_cards[self.grids[card.whole(k)]] for k in (1, 2, 3)]
                    points = [np.array(self._point(each, depth + 1)) for each in grids]
                self._systems[number] = about_z(card.name[5], *points)
        return self._systems[number]

    def directions(self, joint: int) -> Floats:
        """In which a grid's supports and springs act, in rows."""
        return self._systems[self._displaced_in.get(joint, 0)].directions(self.points[joint])

    def _read_rods(self) -> Draft:
        properties: dict[int, tuple[float, ...]] = {}
        is_bare = not self._materials and not self._sections  # a mesh, and no more

        def read(card: Fields) -> tuple[float, ...]:
            first = 1 if card.name == "CONROD" else 2
            ends = self.grids[card.whole(first)], self.grids[card.whole(first + 1)]
            number = 0 if first == 1 else card.whole(1, card.whole(0))
            if first == 1:
                section = self._section(card, 3, is_bare)
            elif is_bare:
                section = _NO_SECTION
            elif not (section := properties.get(number, ())):
                source = _lookup(self._sections, "property", number)
                with self.deck.at(source):
                    section = properties[number] = self._section(source, 1, is_bare)
            self.elements.add(card.whole(0))
            return *ends, number, *section

        rods = np.reshape(self.deck.read(self.deck.named("CROD", "CTUBE", "CONROD"), read), (-1, 8))
        area, modulus, self.mass, self.expansion, self.reference = rods[:, 3:].T
        names = as_labels(list(self.grids)), as_labels(list(self.elements))
        draft = Draft(self.points, names[0], rods[:, :2].astype(np.int64), names[1])
        if self._materials:
            draft.ea, draft.area = area * modulus, area.copy()
        if len(properties) <= _MOST_GROUPS:
            draft.bar_groups = {
                f"property-{k}": np.flatnonzero(rods[:, 2] == k) for k in properties
            }
        return draft

    def _section(self, card: Fields, at: int, is_bare: bool) -> tuple[float, ...]:
        """Area, modulus, mass per length, expansion and its reference temperature."""
        number, area, extra = card.whole(at, 0), card.real(at + 1, 0.0), at + 4
        if is_bare:
            if area:
                raise FretsawError(f"there is no material {number}: define it")
            return _NO_SECTION
        material = _lookup(self._materials, "material", number)
        if card.name == "PTUBE":
            if card.real(5, area) != area:
                raise FretsawError("a tapered PTUBE is not supported: give one diameter")
            wall, extra = card.real(3, 0.0) or area / 2, 4
            area = np.pi * wall * (area - wall)
        added_mass = card.real(extra, 0.0)
        with self.deck.at(material):
            modulus = material.real(1, 0.0) or 2 * (1 + material.real(3)) * material.real(2)
            density, expansion, reference = material.triple(4)
        return area, modulus, density * area + added_mass, expansion, reference

    def _spring(self, draft: Draft, card: Fields) -> None:
        source = card
        if card.name == "CELAS1":
            source = _lookup(self._stiffnesses, "property", card.whole(1, card.whole(0)))
        ends = [k for k in (2, 4) if card.whole(k, 0)]
        if len(ends) != 1:
            raise FretsawError(f"a {card.name} between two grids is not supported: use a CONROD")
        joint, component = self.grids[card.whole(ends[0])], card.whole(ends[0] + 1)
        if not 1 <= component <= 6 or card.whole(7 - ends[0], 0):
            raise FretsawError(f"a {card.name} needs one component from 1 to 6, at its grid")
        stiffness = source.real(1)
        for axis in axes_of(str(component)):
            draft.springs.append((joint, as_vector(self.directions(joint)[axis]), stiffness))

    def _mass(self, _: Draft, card: Fields) -> None:
        joint, offset = self.grids[card.whole(1)], np.array(card.triple(4))
        if card.text(2) == "-1":  # these are the mass's coordinates
            offset -= self.points[joint]
        else:
            self.system(card.whole(2, 0))
        if offset.any():
            raise FretsawError("a CONM2 with an offset puts a moment on a pin: remove the offset")
        self.point_masses.append((joint, card.real(3, 0.0)))


def _check_superelement(card: Fields) -> None:
    if card.whole(7, 0):
        raise FretsawError(f"a {card.name} in a superelement is not supported: leave SEID blank")


def _lookup(cards: dict[int, Fields], thing: str, number: int) -> Fields:
    if number not in cards:
        raise FretsawError(f"there is no {thing} {number}: define it, or correct the number")
    return cards[number]


def axes_of(components: str) -> list[int]:
    """The translations among them. A rod has no rotations."""
    if components.strip("123456") and components != "0":
        raise FretsawError(f"'{components}' is not a list of components from 1 to 6: correct it")
    return [axis for axis in range(3) if str(axis + 1) in components]
