"""A model as a file gives it, in space and with the user's names. Every reader fills one."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ...errors import FretsawError
from ...runtime.arrays import Floats, Ints

Vector: TypeAlias = tuple[float, float, float]
AXES: tuple[Vector, ...] = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class NotOnlyRods(FretsawError):
    """The deck has other elements, but no supports or loads, and so may serve as a mesh."""


@dataclass
class Case:
    """Joints and bars are given by their places in the draft."""

    name: str = ""
    holds: dict[tuple[int, Vector], float] = field(default_factory=dict)  # and their settlements
    loads: list[tuple[Ints | int, Floats]] = field(default_factory=list)
    weights: Floats | None = None  # (bars, 3), per length
    strains: Floats | None = None

    @property
    def is_loaded(self) -> bool:
        acting = self.weights is not None or self.strains is not None
        return bool(self.loads) or acting or any(self.holds.values())


def combined(name: str, factors: list[float], cases: list[Case]) -> Case:
    """The sum of these multiples."""
    terms = [(factor, case) for factor, case in zip(factors, cases, strict=True) if factor]
    total = Case(name, dict.fromkeys((terms[0][1] if terms else cases[0]).holds, 0.0))
    for factor, case in terms:
        if case.holds.keys() != total.holds.keys():
            raise FretsawError("these cases differ in their supports, so they cannot be added up")
        total.holds = {key: to + factor * case.holds[key] for key, to in total.holds.items()}
        total.loads += [(joints, factor * force) for joints, force in case.loads]
        for kind in ("weights", "strains"):
            if (values := getattr(case, kind)) is not None:
                earlier = getattr(total, kind)
                setattr(total, kind, factor * values + (0 if earlier is None else earlier))
    return total


@dataclass
class Draft:
    points: Floats  # (joints, 3); joints on no bar may be among them
    joint_labels: Any
    bars: Ints
    bar_labels: Any = None
    ea: Floats | None = None
    area: Floats | None = None
    groups: dict[str, Ints] = field(default_factory=dict)
    bar_groups: dict[str, Ints] = field(default_factory=dict)
    springs: list[tuple[int, Vector, float]] = field(default_factory=list)
    cases: list[Case] = field(default_factory=lambda: [Case()])
    holds_loose_joints: bool = False  # Nastran's AUTOSPC
    notes: list[str] = field(default_factory=list)  # what the reader assumed


class Names(dict[Any, int]):
    """The place of each joint or bar, by what the file calls it."""

    def __init__(self, thing: str) -> None:
        self.thing = thing

    def __missing__(self, label: Any) -> int:
        raise FretsawError(f"there is no {self.thing} {label}: define it, or correct the number")

    def add(self, label: Any) -> None:
        if label in self:
            raise FretsawError(f"{self.thing} {label} is defined twice: rename one")
        self[label] = len(self)

    def within(self, span: range) -> list[int]:
        """The labels in a range, which may have gaps and be of any length."""
        if span.stop - span.start > len(self) * span.step:
            return [label for label in self if isinstance(label, int) and label in span]
        return [label for label in span if label in self]


def as_vector(values: Any) -> Vector:
    x, y, z = (float(each) + 0.0 for each in values)
    return x, y, z


def as_labels(names: list[Any]) -> Any:
    """Numbers if all are, else texts."""
    is_numbered = all(isinstance(each, int) for each in names)
    return np.array(names, np.int64) if is_numbered else np.array(list(map(str, names)), str)
