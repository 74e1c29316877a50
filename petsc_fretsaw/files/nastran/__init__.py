"""Nastran decks of rods."""

from pathlib import Path

from ..draft import Draft
from ..lines import Lines
from .bulk import Bulk
from .cards import find_include, split_deck
from .subcases import read_subcases


def read_nastran(path: Path) -> Draft:
    lines = Lines(path, find_include)
    with lines.reading():
        control, cards = split_deck(lines)
    bulk = Bulk(lines, cards)
    with lines.reading():
        draft = bulk.read()
        draft.cases = read_subcases(lines, control, bulk, draft)
    return draft
