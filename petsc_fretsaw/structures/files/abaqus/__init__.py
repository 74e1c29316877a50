"""Abaqus and CalculiX decks of rods."""

from pathlib import Path

from ..draft import Draft
from ..lines import Lines
from .keywords import check_read, find_include, split_keywords
from .mesh import Mesh, check_elements
from .parameters import substitute_parameters
from .sections import Sections
from .sets import Sets
from .steps import read_steps


def read_abaqus(path: Path) -> Draft:
    lines = Lines(path, find_include)
    substitute_parameters(lines)
    keywords = split_keywords(lines)
    check_elements(lines, keywords)
    with lines.refusals.listed():
        mesh = Mesh(lines, keywords)
        sets = Sets(mesh)
        sections = Sections(mesh, sets, keywords)
        draft = sections.finish()
        draft.cases = read_steps(keywords, sections, draft)
        check_read(keywords)
    return draft
