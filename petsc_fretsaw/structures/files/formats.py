"""Which reader a model's file needs."""

import re
import warnings
from pathlib import Path

from ...errors import FretsawWarning
from .abaqus import read_abaqus
from .draft import Draft, NotOnlyRods
from .meshes import read_mesh
from .nastran import read_nastran
from .tables import read_tables
from .text import as_utf8, plain_name, read_bytes

_DECKS = {".inp": read_abaqus, ".bdf": read_nastran, ".nas": read_nastran, ".fem": read_nastran}
# Other programs use these endings too. NASA's own decks end in .inp.
_NASTRAN = {".dat": rb"BEGIN +BULK|CEND|GRID", ".inp": rb"BEGIN +BULK *$"}


def _suffix(path: Path) -> str:
    return Path(plain_name(path)).suffix.lower()


def holds_tables(path: Path) -> bool:
    if _suffix(path) == ".txt":  # a spreadsheet's name for tabs between cells
        return bool(re.search(rb"(?i)\bx\b.*[,;\t]", as_utf8(read_bytes(path, 2**16))))
    return _suffix(path) in (".csv", ".tsv")


def read_draft(path: Path, bars: Path | None, decimal_mark: str | None) -> Draft:
    if holds_tables(path):
        return read_tables([path] if bars is None else [path, bars], decimal_mark)
    reader = _DECKS.get(_suffix(path))
    signs = _NASTRAN.get(_suffix(path))
    if signs and re.search(rb"(?im)^ *(%s)" % signs, as_utf8(read_bytes(path, 2**20))):
        reader = read_nastran
    if reader is None:
        return read_mesh(path)
    try:
        return reader(path)
    except NotOnlyRods:
        draft = read_mesh(path)
    message = (
        f"{path} has elements that are not rods: their edges are taken as bars, without sections"
    )
    warnings.warn(message, FretsawWarning, stacklevel=1)
    return draft
