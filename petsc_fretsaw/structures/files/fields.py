"""The fields of a card or a line of data. Each remembers whether it has been read."""

from collections.abc import Container

from ...errors import FretsawError
from .text import number, whole


class Fields:
    """`first` is the number that the format's manual gives to the first of them."""

    __slots__ = ("_read", "_values", "first", "line", "name")

    def __init__(self, name: str, values: list[str], line: int, first: int = 1) -> None:
        self.name, self._values, self.line, self.first, self._read = name, values, line, first, 0

    def __len__(self) -> int:
        return len(self._values)

    @property
    def is_touched(self) -> bool:
        return self._read != 0

    def is_blank(self, begin: int, end: int) -> bool:
        """This does not count as reading them."""
        return not any(self._values[begin:end])

    def key(self) -> int:
        """The number in the first field, to look the entry up by. Nor does this count."""
        return whole(self._values[0] if self._values else "")

    def text(self, k: int) -> str:
        self._read |= 1 << k
        return self._values[k] if k < len(self._values) else ""

    def given(self, k: int) -> str:
        if not (text := self.text(k)):
            raise FretsawError(f"field {k + self.first} of {self.name} is blank: fill it in")
        return text

    def whole(self, k: int, default: int | None = None) -> int:
        return whole(self.given(k)) if default is None or self.text(k) else default

    def real(self, k: int, default: float | None = None) -> float:
        return number(self.given(k)) if default is None or self.text(k) else default

    def triple(self, k: int) -> tuple[float, float, float]:
        return self.real(k, 0.0), self.real(k + 1, 0.0), self.real(k + 2, 0.0)

    def groups(self, first: int, size: int, most: int | None = None) -> list[int]:
        """Where each group of fields starts, of those that are not blank."""
        starts = range(first, len(self), size)[:most]
        return [k for k in starts if not self.is_blank(k, k + size)]

    def split(self, size: int, most: int) -> list["Fields"]:
        """Where one card may hold several entries. The last one takes any further fields."""
        ends = [*range(size, size * most, size), len(self)]
        return [
            Fields(self.name, self._values[k:end], self.line, self.first + k)
            for k, end in zip(range(0, size * most, size), ends, strict=True)
            if k == 0 or not self.is_blank(k, end)
        ]

    def give_up(self) -> None:
        """It is refused already, so what is left unread needs no word."""
        self._read = -1

    def check_read(self, harmless: Container[int] = ()) -> None:
        for k, value in enumerate(self._values):
            if value and not self._read >> k & 1 and k not in harmless:
                raise FretsawError(
                    f"field {k + self.first} of {self.name} is not supported, and may change the"
                    " answer: leave it blank"
                )
