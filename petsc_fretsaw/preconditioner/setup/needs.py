"""What a set-up must provide, and for how many solves."""

from typing import NamedTuple


class Needs(NamedTuple):
    definite_matrix: bool = False  # any other is refused
    symmetric_matrix: bool = False  # likewise
    definite_apply: bool = False  # even for an indefinite matrix, as in MINRES
    solution: bool = False  # from one apply
    solves: int = 1  # that are sure to come
    as_given: bool = False  # no spring is altered, so a definite matrix gets its own cycle

    @property
    def may_shift(self) -> bool:
        """Or else a negative pivot ends the set-up."""
        return not (self.definite_matrix or self.solution)

    @property
    def allows_lu(self) -> bool:
        return not (self.definite_apply or self.definite_matrix)
