"""All that a reader refuses in one input, so that one run lists it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ...errors import FretsawError

_MOST_LISTED = 100


class Refusals:
    """`with refusals:` notes a refusal at the current place, and goes on after the block."""

    def __init__(self, place: Callable[[], tuple[Any, str]]) -> None:
        """`place` gives a key to sort by, and the place in words."""
        self._place = place
        self._found: dict[str, tuple[Any, str, set[Any]]] = {}

    def add(self, message: str) -> None:
        key, words = self._place()
        self._found.setdefault(message, (key, words, set()))[2].add(key)

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> bool:
        if isinstance(error, FretsawError):
            self.add(str(error))
        return isinstance(error, FretsawError)

    def __bool__(self) -> bool:
        return bool(self._found)

    @contextmanager
    def listed(self) -> Iterator[None]:
        """At the end of the block, raise all that was noted, and what ended it."""
        with self:
            yield
        ordered = sorted(self._found.items(), key=lambda each: each[1][0])
        items = [
            f"{words}{f' and {len(keys) - 1} more' * (len(keys) > 1)}: {message}"
            for message, (_, words, keys) in ordered[:_MOST_LISTED]
        ]
        if len(items) > 1:
            numbered = " ".join(f"({k}) {item}." for k, item in enumerate(items, 1))
            raise FretsawError(f"{len(ordered)} things are refused. {numbered}")
        if items:
            raise FretsawError(items[0])
