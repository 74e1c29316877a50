"""The sets of supports, loads and temperatures that each subcase selects."""

from functools import partial

import numpy as np

from ....errors import FretsawError
from ....runtime.arrays import Floats
from ..draft import Case, Draft, Vector, as_vector, combined
from ..fields import Fields
from ..systems import direction
from .bulk import Bulk, axes_of
from .control import Subcase

_SETS = {"SPC": ("SPC", "SPC1", "SPCADD"), "LOAD": ("FORCE", "FORCE1", "GRAV", "LOAD", "SPCD")}
_SETS |= {"TEMP": ("TEMPD", "TEMP"), "INIT": ("TEMPD", "TEMP"), "DEFO": ("DEFORM",)}

Sets = dict[str, dict[int, list[Fields]]]  # by the command that selects them, and their number


def read_subcases(subcases: list[Subcase], bulk: Bulk, draft: Draft) -> list[Case]:
    lines, sets = bulk.deck.lines, {key: bulk.deck.by_set(*names) for key, names in _SETS.items()}
    _assume_sets(subcases, sets, bulk, draft)
    cases: list[Case] = []
    plain: list[Case] = []
    for subcase in subcases:
        with lines.refusals:
            if subcase.factors is None:
                plain.append(Case(subcase.name))
                cases.append(_Reader(bulk, draft, sets, plain[-1]).read(subcase))
                continue
            lines.at = subcase.line
            count = len(subcase.factors)
            if not 0 < count <= len(plain):
                raise FretsawError("a SUBCOM needs a SUBSEQ, with a SUBCASE above for each factor")
            cases.append(combined(subcase.name, subcase.factors, plain[-count:]))
    return cases


def _assume_sets(subcases: list[Subcase], sets: Sets, bulk: Bulk, draft: Draft) -> None:
    """Unselected sets are usual beside selected ones. If there are only those, say what is done."""
    lines, chosen = bulk.deck.lines, {command for each in subcases for command in each.chosen}
    for command in ("SPC", "LOAD", "TEMP", "DEFO"):
        is_wanted = "SPC" not in chosen if command == "SPC" else not chosen - {"SPC", "INIT"}
        if sets[command] and is_wanted:
            lines.at = next(iter(sets[command].values()))[0].line
            with lines.refusals:
                found = _outermost(sets[command])
                if len(found) != 1:
                    raise FretsawError(f"no case control chooses among such sets: add {command} =")
                draft.notes.append(f"{command} = {found[0]}, as the deck selects no such set")
                for each in subcases:
                    each.chosen[command] = found[0], lines.at


def _outermost(sets: dict[int, list[Fields]]) -> list[int]:
    """The sets that no SPCADD or LOAD takes in."""
    cards = [card for each in sets.values() for card in each]
    inner = {card.whole(k) for card in cards if card.name == "SPCADD" for k in card.groups(1, 1)}
    inner |= {card.whole(k + 1) for card in cards if card.name == "LOAD" for k in card.groups(2, 2)}
    return [each for each in sets if each not in inner]


class _Reader:
    def __init__(self, bulk: Bulk, draft: Draft, sets: Sets, case: Case) -> None:
        self.bulk, self.deck, self.draft, self.sets, self.case = bulk, bulk.deck, draft, sets, case
        self._moved: set[tuple[int, Vector]] = set()

    def _cards(self, command: str, number: int) -> list[Fields]:
        if number not in self.sets[command]:
            raise FretsawError(f"no {' or '.join(_SETS[command])} card is in set {number}: add one")
        return self.sets[command][number]

    def read(self, subcase: Subcase) -> Case:
        deck, bulk, chosen = self.deck, self.bulk, {}
        for joint, axis in bulk.held:
            self._hold(joint, axis, 0.0)
        for command, (number, deck.lines.at) in subcase.chosen.items():
            with deck.lines.refusals:
                chosen[command] = self._cards(command, number)
        supports, loads = chosen.get("SPC", []), chosen.get("LOAD", [])
        # An SPCADD hides the other cards of its number.
        deck.read([card for card in supports if card.name == "SPCADD"] or supports, self._support)
        deck.read(loads, partial(self._load, beside=loads))
        if "TEMP" in chosen or "DEFO" in chosen:
            self.case.strains = strains = np.zeros(len(self.draft.bars))
            deck.read(chosen.get("DEFO", []), partial(self._deform, strains))
        if "TEMP" in chosen:
            initial = self._temperatures(chosen["INIT"]) if "INIT" in chosen else bulk.reference
            strains += bulk.expansion * (self._temperatures(chosen["TEMP"]) - initial)
        return self.case

    def _key(self, joint: int, axis: int) -> tuple[int, Vector]:
        return joint, as_vector(self.bulk.directions(joint)[axis])

    def _hold(self, joint: int, axis: int, value: float) -> None:
        key = self._key(joint, axis)
        earlier = self.case.holds.get(key, 0.0)
        if value and earlier and value != earlier:
            raise FretsawError("another SPC moves this component by another amount: remove one")
        self.case.holds[key] = value or earlier

    def _support(self, card: Fields, is_outermost: bool = True) -> None:
        grids = self.bulk.grids
        if card.name == "SPCADD":
            if not is_outermost:
                raise FretsawError("an SPCADD cannot take in another: list its sets instead")
            for k in card.groups(1, 1):
                inner = self._cards("SPC", card.whole(k))
                self.deck.read(inner, partial(self._support, is_outermost=False))
        elif card.name == "SPC":
            for k in card.groups(1, 3, most=2):
                joint, value = grids[card.whole(k)], card.real(k + 2, 0.0)
                for axis in axes_of(card.given(k + 1)):
                    self._hold(joint, axis, value)
        else:
            labels = [card.whole(k) for k in card.groups(2, 1) if card.text(k) != "THRU"]
            for k in (k for k in card.groups(2, 1) if card.text(k) == "THRU"):
                span = range(card.whole(k - 1), card.whole(k + 1) + 1)
                if k == 2 or not span:
                    raise FretsawError("THRU needs a lower grid before it, and a higher after")
                labels = [each for each in labels if each not in span] + grids.within(span)
            axes = axes_of(card.given(1))
            for joint in [grids[label] for label in labels]:
                for axis in axes:
                    self._hold(joint, axis, 0.0)

    def _load(self, card: Fields, beside: list[Fields] | None, factor: float = 1.0) -> None:
        """`beside` is the selected set, and None inside a LOAD card."""
        bulk, case = self.bulk, self.case
        if card.name in ("LOAD", "SPCD") and beside is None:
            raise FretsawError(f"a LOAD card cannot take in a {card.name}: select that directly")
        if card.name == "LOAD":
            if sum(each.name != "SPCD" for each in beside or ()) > 1:
                raise FretsawError("a LOAD card shares its number with other loads: renumber it")
            for k in card.groups(2, 2):
                inner = partial(self._load, beside=None, factor=card.real(1) * card.real(k))
                self.deck.read(self._cards("LOAD", card.whole(k + 1)), inner)
        elif card.name == "SPCD":
            self._move_supports(card)
        elif card.name == "GRAV":
            self._weigh(card, factor)
        elif card.name == "FORCE1":
            along = direction(*(bulk.points[bulk.grids[card.whole(k)]] for k in (3, 4)))
            case.loads.append((bulk.grids[card.whole(1)], factor * card.real(2) * along))
        else:
            joint = bulk.grids[card.whole(1)]
            axes = bulk.system(card.whole(2, 0)).directions(bulk.points[joint])
            case.loads.append((joint, factor * card.real(3) * (card.triple(4) @ axes)))

    def _move_supports(self, card: Fields) -> None:
        for k in card.groups(1, 3, most=2):
            joint, value = self.bulk.grids[card.whole(k)], card.real(k + 2, 0.0)
            for key in (self._key(joint, axis) for axis in axes_of(card.given(k + 1))):
                if key not in self.case.holds:
                    raise FretsawError("SPCD moves a component that no SPC holds: add one")
                if key in self._moved:
                    raise FretsawError("another SPCD moves this component too: remove one")
                self._moved.add(key)
                self.case.holds[key] = value

    def _weigh(self, card: Fields, factor: float) -> None:
        bulk, system = self.bulk, self.bulk.system(card.whole(1, 0))
        if system.kind != "R" or not (np.nan_to_num(bulk.mass).any() or bulk.point_masses):
            raise FretsawError("GRAV needs a rectangular system, and a density or a mass: add it")
        pull = factor * bulk.mass_unit * card.real(2) * (card.triple(3) @ system.axes)
        earlier = 0 if self.case.weights is None else self.case.weights
        self.case.weights = earlier + np.outer(np.nan_to_num(bulk.mass), pull)
        self.case.loads += [(joint, mass * pull) for joint, mass in bulk.point_masses]

    def _deform(self, strains: Floats, card: Fields) -> None:
        for k in card.groups(1, 2, most=3):
            bar = self.bulk.elements[card.whole(k)]
            length = np.linalg.norm(np.subtract(*self.draft.points[self.draft.bars[bar]]))
            strains[bar] += card.real(k + 1) / (length or 1)

    def _temperatures(self, cards: list[Fields]) -> Floats:
        """Of the bars."""
        given: dict[int | None, float] = {}  # None for the default

        def read(card: Fields) -> None:
            for k in card.groups(1, 2, most=3) if card.name == "TEMP" else (0,):
                joint = self.bulk.grids[card.whole(k)] if k else None
                if given.setdefault(joint, card.real(k + 1)) != card.real(k + 1):
                    raise FretsawError("this set gives one grid two temperatures: remove one")

        self.deck.read(cards, read)
        at_grids = np.full(len(self.draft.points), given.pop(None, np.nan))
        at_grids[list(given)] = list(given.values())
        if np.isnan(at_grids[self.draft.bars]).any():
            self.deck.lines.at = cards[0].line
            raise FretsawError("this set leaves a grid without a temperature: add a TEMPD")
        return at_grids[self.draft.bars].mean(axis=1)
