"""The lines of a deck and of the files that it includes, each with its place for messages."""

from bisect import bisect_right
from collections.abc import Callable
from pathlib import Path

from ...errors import FretsawError
from .refusals import Refusals
from .text import MOST_BYTES, read_text

DEEPEST, MOST_FILES = 32, 10_000

# From a file's lines and a line's number: None, or what it includes, a line to put before that,
# and the number of lines that the statement takes.
Include = Callable[[list[str], int], tuple[str, str, int] | None]


class Lines:
    """`at` is the line being read. `refusals` adds its place to each one."""

    def __init__(self, path: Path, include: Include) -> None:
        self.path, self.at, self._include = path, 0, include
        self.text: list[str] = []
        self._starts: list[int] = []
        self._origins: list[tuple[Path, int]] = []
        self._bytes = self._files = 0
        self.refusals = Refusals(lambda: (self.at, self.place(self.at)))
        self._add_file(path, ())

    def _add_run(self, path: Path, first: int, lines: list[str]) -> None:
        self._starts.append(len(self.text))
        self._origins.append((path, first))
        self.text += lines

    def _add_file(self, path: Path, parents: tuple[Path, ...]) -> None:
        text = read_text(path)
        self._bytes, self._files = self._bytes + len(text), self._files + 1
        lines, done, lowered = text.split("\n"), 0, text.lower()
        parents = (*parents, path.resolve())
        for k in range(len(lines) if "include" in lowered or "input" in lowered else 0):
            found = self._include(lines, k) if k >= done else None
            if found is not None:
                name, before, length = found
                self._add_run(path, done, [*lines[done:k], before])
                self.at = len(self.text) - 1
                with self.refusals.listed():  # without the file, all else would be in doubt
                    target = self._checked(self._locate(name, path), parents)
                self._add_file(target, parents)
                done = k + length
        self._add_run(path, done, lines[done:])

    def _locate(self, name: str, includer: Path) -> Path:
        """Beside the main file or the including one, whatever the letter case of its name."""
        for folder in (self.path.parent, includer.parent):
            path = folder / name.replace("\\", "/").replace("\0", "")
            try:
                alike = (
                    each for each in path.parent.glob("*") if each.name.lower() == path.name.lower()
                )
                found = path if path.exists() else next(alike, None)
            except OSError:
                found = None
            if found is not None:
                return found
        raise FretsawError(f"the included file '{name[:200]}' is missing: put it beside the deck")

    def _checked(self, path: Path, parents: tuple[Path, ...]) -> Path:
        if path.resolve() in parents:
            raise FretsawError(f"{path.name} includes itself, in a cycle: remove one include")
        if len(parents) > DEEPEST:
            raise FretsawError(f"includes pass the limit of {DEEPEST} levels: flatten the deck")
        if self._files >= MOST_FILES or self._bytes > MOST_BYTES:
            raise FretsawError(f"includes pass the limit of {MOST_FILES} files or 4 GiB: use fewer")
        return path

    def place(self, line: int) -> str:
        run = bisect_right(self._starts, line) - 1
        path, first = self._origins[run]
        return f"{path}, line {first + line - self._starts[run] + 1}"
