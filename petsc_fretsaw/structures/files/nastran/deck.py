"""The cards that are known, and the proof that every field of each was read or is harmless."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from ....errors import FretsawError
from ..draft import Names, NotOnlyRods
from ..fields import Fields
from ..lines import Lines

Result = TypeVar("Result")

SYSTEMS = tuple(f"CORD{form}{kind}" for form in "12" for kind in "RCS")
ACTING = tuple("SPC SPC1 SPCADD SPCD FORCE FORCE1 LOAD GRAV TEMP TEMPD DEFORM".split())
_ALWAYS = "GRID GRDSET CROD CONROD CTUBE CELAS1 CELAS2 CONM2 PARAM".split()
# These act only if something selects them, so one that nothing has touched is harmless.
_SELECTED = (*SYSTEMS, *ACTING, "PROD", "PTUBE", "PELAS", "MAT1")
# Output, orders of elimination, other analyses, and what only a refused element could use.
_HARMLESS_CARDS = """EIGRL EIGR EIGB EIGC PLOTEL MDLPRM DEBUG SEQGP SET1 SET3 NLPARM FREQ FREQ1
    TSTEP PBAR PBARL PBEAM PBEAML PBEND PBUSH PCOMP PCOMPG PDAMP PGAP PMASS PSHEAR PSHELL PSOLID
    PVISC MAT2 MAT3 MAT4 MAT5 MAT8 MAT9""".split()
# Counted from 0 after the name.
HARMLESS_FIELDS = {
    "CONROD": (5, 6),  # torsion
    "PROD": (3, 4),
    "MAT1": (2, 3, 7, 8, 9, 10, 11),  # shear where E is given, damping, and limits of stress
    "CELAS2": (6, 7),  # damping, and a factor for stress
    "PELAS": (2, 3),
    "CONM2": (8, 9, 10, 11, 12, 13),  # rotary inertia
    "GRAV": (6,),  # where a superelement finds the system
}
HARMLESS_PARAMETERS = """POST GRDPNT OGEOM COUPMASS K6ROT MAXRATIO BAILOUT PRGPST NOCOMPS SNORM
    POSTEXT OMID UNITSYS PATVER OIBULK OMACHPR TINY NEWSEQ CHECKOUT SOLLIB EPZERO""".split()
_SEVERAL_TO_A_CARD = dict.fromkeys(("CROD", "CTUBE", "PELAS", *SYSTEMS[:3]), (4, 2)) | {
    "TEMPD": (2, 4)
}
_OTHER_ELEMENTS = (
    *("CBAR", "CBEAM", "CBEND", "CSHEAR", "CQUAD", "CQD", "CTR", "CPLST"),
    *("CTETRA", "CHEX", "CIHEX", "CPENTA", "CPYRA", "CWEDGE"),
)


def is_harmless_parameter(name: str) -> bool:
    return name in HARMLESS_PARAMETERS or name.startswith("PRT")


def check_elements(lines: Lines, cards: dict[str, list[Fields]]) -> None:
    """Whatever else such a deck holds is beside the point."""
    others = [name for name in cards if name.startswith(_OTHER_ELEMENTS)]
    if others:
        is_mesh = not any(name in (*ACTING, "MOMENT") or name[:5] == "PLOAD" for name in cards)
        raise (NotOnlyRods if is_mesh else FretsawError)(
            f"{lines.place(cards[others[0]][0].line)}: {', '.join(others)} is not supported. This"
            " is a deck of beams, shells or solids, and only rods are solved: assemble it in a"
            " finite-element program, and solve its matrix"
        )


class Deck:
    def __init__(self, lines: Lines, cards: dict[str, list[Fields]]) -> None:
        self.lines, self.cards = lines, cards
        for name, listed in cards.items():
            if name in _SEVERAL_TO_A_CARD:
                size, most = _SEVERAL_TO_A_CARD[name]
                cards[name] = [entry for card in listed for entry in card.split(size, most)]
            for card in listed if name not in (*_ALWAYS, *_SELECTED, *_HARMLESS_CARDS) else ():
                lines.at = card.line
                lines.refusals.add(
                    f"{name} is not supported, and may change the answer: only linear statics of"
                    " rods is solved, so remove it"
                )

    def named(self, *names: str) -> list[Fields]:
        return [card for name in names for card in self.cards.get(name, ())]

    def read(self, cards: list[Fields], read: Callable[[Fields], Result]) -> list[Result]:
        """What `read` gives for each card. One that it refuses is noted, and left out."""
        lines, results, at = self.lines, [], self.lines.at
        for card in cards:
            lines.at = card.line
            try:
                results.append(read(card))
            except FretsawError as error:
                lines.refusals.add(str(error))
                card.give_up()
        lines.at = at
        return results

    @contextmanager
    def at(self, card: Fields) -> Iterator[None]:
        """For a card that another one refers to. A refusal stays at this one's line."""
        before, self.lines.at = self.lines.at, card.line
        try:
            yield
        except FretsawError:
            card.give_up()
            raise
        self.lines.at = before

    def by_set(self, *names: str) -> dict[int, list[Fields]]:
        """By their first field. Listing a card here does not touch it."""
        found: dict[int, list[Fields]] = {}
        self.read(self.named(*names), lambda card: found.setdefault(card.key(), []).append(card))
        return found

    def by_number(self, thing: str, *names: str) -> dict[int, Fields]:
        known, found = Names(thing), self.by_set(*names)
        for cards in found.values():
            self.read(cards, lambda card: known.add(card.key()))
        return {number: cards[0] for number, cards in found.items()}

    def check_read(self) -> None:
        for name in (*_ALWAYS, *_SELECTED):
            cards, harmless = self.named(name), HARMLESS_FIELDS.get(name, ())
            if name in _SELECTED:
                cards, harmless = [card for card in cards if card.is_touched], (0, *harmless)
            self.read(cards, partial(Fields.check_read, harmless=harmless))
