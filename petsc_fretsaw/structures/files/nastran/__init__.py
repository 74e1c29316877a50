"""Nastran decks of rods."""

from pathlib import Path

from ..draft import Draft
from ..lines import Lines
from .bulk import Bulk
from .cards import find_include, split_deck
from .control import read_control
from .deck import Deck, check_elements
from .subcases import read_subcases


def read_nastran(path: Path) -> Draft:
    lines = Lines(path, find_include)
    control, cards = split_deck(lines)
    check_elements(lines, cards)
    with lines.refusals.listed():
        deck, commands = Deck(lines, cards), read_control(lines, control)
        bulk = Bulk(deck)
        draft = bulk.read()
        draft.holds_loose_joints = commands.autospc and bulk.autospc
        draft.cases = read_subcases(commands.subcases, bulk, draft)
        deck.check_read()
    return draft
