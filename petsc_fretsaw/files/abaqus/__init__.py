"""Abaqus and CalculiX decks of rods."""

from pathlib import Path

from ..draft import Draft
from ..lines import Lines
from .geometry import Geometry
from .keywords import find_include, split_keywords
from .steps import read_steps


def read_abaqus(path: Path) -> Draft:
    lines = Lines(path, find_include)
    with lines.reading():
        keywords = split_keywords(lines)
    geometry = Geometry(lines, keywords)
    with lines.reading():
        draft = geometry.read()
        draft.cases = read_steps(lines, keywords, geometry, draft)
    return draft
