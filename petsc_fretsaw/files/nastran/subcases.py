"""Case control, and the sets of supports, loads and temperatures that it selects."""

import re

import numpy as np

from ...arrays import Floats
from ...errors import FretsawError
from ..draft import Case, Draft, as_vector
from ..lines import Lines
from ..systems import direction
from ..text import whole
from .bulk import Bulk, axes_of
from .cards import Card

# By their first four letters: commands that choose output or titles.
_IDLE = [
    "TITL",
    "SUBT",
    "ECHO",
    "DISP",
    "SPCF",
    "STRE",
    "STRA",
    "FORC",
    "ELFO",
    "ELST",
    "OLOA",
    "GPFO",
    "GPST",
    "ESE",
    "SET",
    "OUTP",
    "MAXL",
    "LINE",
    "VECT",
    "MPCF",
    "SEAL",
    "SUPE",
    "WEIG",
    "GROU",
    "ELSU",
    "AUTO",
    "METH",
    "PAGE",
    "RESV",
]
_SETS = {"SPC": ("SPC", "SPC1", "SPCADD"), "LOAD": ("FORCE", "FORCE1", "GRAV", "LOAD", "SPCD")}
_SETS |= {"TEMP": ("TEMP", "TEMPD"), "INIT": ("TEMP", "TEMPD"), "DEFO": ("DEFORM",)}

Selection = dict[str, tuple[int, int]]  # by command: the set, and the line that chose it


def read_subcases(lines: Lines, control: range, bulk: Bulk, draft: Draft) -> list[Case]:
    sets: dict[str, dict[int, list[Card]]] = {command: {} for command in _SETS}
    for command, names in _SETS.items():
        for card in bulk.each(*names):
            for k in card.groups(0, 2) if card.name == "TEMPD" else (0,):
                sets[command].setdefault(card.whole(k), []).append(
                    card._replace(fields=card.fields[k:])
                )
    subcases = _read_control(lines, control)
    chosen = {command for selection in subcases.values() for command in selection}
    for command in ("SPC", "LOAD", "TEMP", "DEFO"):
        # Unselected sets are usual beside selected ones. If there are only those, say what is done.
        is_wanted = "SPC" not in chosen if command == "SPC" else not chosen - {"SPC", "INIT"}
        if sets[command] and is_wanted:
            found, lines.at = _outermost(sets[command]), next(iter(sets[command].values()))[0].line
            if len(found) != 1:
                raise FretsawError(f"no case control chooses among such sets: add {command} =")
            draft.notes.append(f"{command} = {found[0]}, as the deck selects no such set")
            for selection in subcases.values():
                selection[command] = found[0], lines.at
    return [_Subcase(lines, bulk, draft, sets, name).read(each) for name, each in subcases.items()]


def _outermost(sets: dict[int, list[Card]]) -> list[int]:
    """The sets that no SPCADD or LOAD takes in."""
    cards = [card for each in sets.values() for card in each]
    inner = {card.whole(k) for card in cards if card.name == "SPCADD" for k in card.groups(1, 1)}
    inner |= {card.whole(k + 1) for card in cards if card.name == "LOAD" for k in card.groups(2, 2)}
    return [each for each in sets if each not in inner]


def _read_control(lines: Lines, control: range) -> dict[str, Selection]:
    text = [lines.text[k].partition("$")[0].strip() for k in control]
    executive = next((k for k, line in enumerate(text) if line.upper() == "CEND"), -1)
    names, selections, goes_on = [""], [Selection()], False
    for lines.at, line in enumerate(text):
        match = re.match(r"([A-Z]\w*)\s*(?:\((.*?)\))?\s*[=,]?\s*(.*)", line, re.I)
        is_continued, goes_on = goes_on, line.endswith(",")
        if not line or is_continued or match is None:
            continue
        word, option, value = match[1].upper(), (match[2] or "").upper(), match[3]
        if word == "SOL":
            if value.upper() not in ("101", "1", "24", "SESTATIC", "STATICS", "STATIC"):
                raise FretsawError(
                    f"SOL {value} is not supported: only linear statics, SOL 101, is"
                )
        elif (
            lines.at <= executive
            or word[:4] in _IDLE
            or (word[:4], value[:4].upper()) == ("ANAL", "STAT")
        ):
            continue
        elif word[:5] == "SUBCA":
            names.append(f"subcase-{whole(value)}")
            selections.append(dict(selections[0]))
        elif word[:4] == "LABE":
            names[-1] = value if len(names) > 1 and value and value not in names else names[-1]
        elif word[:4] == "TEMP" and option[:3] != "MAT":
            selections[-1]["INIT" if option[:3] == "INI" else "TEMP"] = whole(value), lines.at
        elif word in ("SPC", "LOAD") or word[:4] == "DEFO":
            selections[-1][word[:4]] = whole(value), lines.at
        elif not (word == "PARAM" and re.match("POST|AUTOSPC|GRDPNT|PRT", value, re.I)):
            raise FretsawError(f"the command {word} is not supported, and may change the answer")
    if len(set(names)) < len(names):
        raise FretsawError("two subcases have the same number: renumber one")
    first = len(names) > 1
    return dict(zip(names[first:], selections[first:], strict=True))


class _Subcase:
    def __init__(
        self,
        lines: Lines,
        bulk: Bulk,
        draft: Draft,
        sets: dict[str, dict[int, list[Card]]],
        name: str,
    ) -> None:
        self.lines, self.bulk, self.draft, self.sets = lines, bulk, draft, sets
        self.case = Case(name)

    def _cards(self, command: str, number: int) -> list[Card]:
        if number not in self.sets[command]:
            raise FretsawError(f"no {' or '.join(_SETS[command])} card is in set {number}: add one")
        return self.sets[command][number]

    def read(self, selection: Selection) -> Case:
        for joint, axis in self.bulk.held:
            self._hold(joint, axis, 0.0)
        chosen = {}
        for command, (number, self.lines.at) in selection.items():
            chosen[command] = self._cards(command, number)
        self._support(chosen.get("SPC", []), is_outermost=True)
        self._load(chosen.get("LOAD", []), 1.0, is_outermost=True)
        strains, ends = np.zeros(len(self.draft.bars)), self.draft.bars
        if "TEMP" in chosen:
            initial = (
                self._temperatures(chosen["INIT"]) if "INIT" in chosen else self.bulk.reference
            )
            strains += self.bulk.expansion * (self._temperatures(chosen["TEMP"]) - initial)
        for card in chosen.get("DEFO", []):
            self.lines.at = card.line
            for k in card.groups(1, 2):
                bar = self.bulk.elements[card.whole(k)]
                length = np.linalg.norm(np.subtract(*self.draft.points[ends[bar]]))
                strains[bar] += card.real(k + 1) / (length or 1)
        if "TEMP" in chosen or "DEFO" in chosen:
            self.case.strains = strains
        return self.case

    def _hold(self, joint: int, axis: int, value: float) -> None:
        key = joint, as_vector(self.bulk.directions(joint)[axis])
        self.case.holds[key] = value or self.case.holds.get(key, 0.0)

    def _support(self, cards: list[Card], is_outermost: bool) -> None:
        grids = self.bulk.grids
        for card in cards:
            self.lines.at = card.line
            if card.name == "SPCADD":
                if not is_outermost:
                    raise FretsawError("an SPCADD cannot take in another: list its sets instead")
                for k in card.groups(1, 1):
                    self._support(self._cards("SPC", card.whole(k)), is_outermost=False)
            elif card.name == "SPC":
                for k in card.groups(1, 3):
                    for axis in axes_of(card.text(k + 1)):
                        self._hold(grids[card.whole(k)], axis, card.real(k + 2, 0.0))
            else:
                labels = [card.whole(k) for k in card.groups(2, 1) if card.text(k) != "THRU"]
                for k in (k for k in card.groups(3, 1) if card.text(k) == "THRU"):
                    span = range(card.whole(k - 1), card.whole(k + 1) + 1)
                    labels = [each for each in labels if each not in span] + grids.within(span)
                for label in labels:
                    for axis in axes_of(card.text(1)):
                        self._hold(grids[label], axis, 0.0)

    def _load(self, cards: list[Card], factor: float, is_outermost: bool) -> None:
        bulk, case = self.bulk, self.case
        for card in cards:
            self.lines.at = card.line
            if card.name in ("LOAD", "SPCD") and not is_outermost:
                raise FretsawError(
                    f"a LOAD card cannot take in a {card.name}: select that directly"
                )
            if card.name == "LOAD":
                for k in card.groups(2, 2):
                    scale = card.real(1) * card.real(k)
                    self._load(self._cards("LOAD", card.whole(k + 1)), scale, is_outermost=False)
            elif card.name == "SPCD":
                for k in card.groups(1, 3):
                    for axis in axes_of(card.text(k + 1)):
                        joint = bulk.grids[card.whole(k)]
                        key = joint, as_vector(bulk.directions(joint)[axis])
                        if key not in case.holds:
                            raise FretsawError("SPCD moves a component that no SPC holds: add one")
                        case.holds[key] = card.real(k + 2, 0.0)
            elif card.name == "GRAV":
                self._weigh(card, factor)
            elif card.name == "FORCE1":
                along = direction(*(bulk.points[bulk.grids[card.whole(k)]] for k in (3, 4)))
                case.loads.append((bulk.grids[card.whole(1)], factor * card.real(2) * along))
            else:
                joint = bulk.grids[card.whole(1)]
                axes = bulk.system(card.whole(2, 0)).directions(bulk.points[joint])
                case.loads.append((joint, factor * card.real(3) * (card.triple(4) @ axes)))

    def _weigh(self, card: Card, factor: float) -> None:
        bulk, system = self.bulk, self.bulk.system(card.whole(1, 0))
        if system.kind != "R" or not (np.nan_to_num(bulk.mass).any() or bulk.point_masses):
            raise FretsawError("GRAV needs a rectangular system, and a density or a mass: add it")
        pull = factor * bulk.mass_unit * card.real(2) * (card.triple(3) @ system.axes)
        earlier = 0 if self.case.weights is None else self.case.weights
        self.case.weights = earlier + np.outer(np.nan_to_num(bulk.mass), pull)
        self.case.loads += [(joint, mass * pull) for joint, mass in bulk.point_masses]

    def _temperatures(self, cards: list[Card]) -> Floats:
        """Of the bars."""
        at_grids = np.full(len(self.draft.points), np.nan)
        for card in sorted(cards, key=lambda each: each.name != "TEMPD"):
            self.lines.at = card.line
            if card.name == "TEMPD":
                at_grids[:] = card.real(1)
            for k in card.groups(1, 2) if card.name == "TEMP" else ():
                at_grids[self.bulk.grids[card.whole(k)]] = card.real(k + 1)
        if np.isnan(at_grids[self.draft.bars]).any():
            raise FretsawError("this set leaves a grid without a temperature: add a TEMPD")
        return at_grids[self.draft.bars].mean(axis=1)
