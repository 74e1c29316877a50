"""All that acts on a truss in one load case."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Floats, Ints
from . import validation
from .assembly import bar_axes


class Loaded(Protocol):
    """What a load case needs of its `Truss`."""

    joints: Floats
    bars: Ints
    joint_labels: Ints
    bar_labels: Ints
    groups: dict[str, Ints]
    bar_groups: dict[str, Ints]


class LoadCase:
    """Made by `Truss.case`. Each method adds to what is there.

    `joints` and `bars` are a number, a list, a boolean mask or the name of a group.
    """

    def __init__(self, truss: Loaded) -> None:
        self._owner = None if truss is self else truss
        self.loads = np.zeros(truss.joints.shape)
        self.settlements = np.zeros(truss.joints.shape)
        self.strains = np.zeros(len(truss.bars))

    @property
    def _truss(self) -> Loaded:
        return self._owner or self  # type: ignore[return-value]

    def _joints(self, joints: ArrayLike) -> Ints:
        truss = self._truss
        return validation.checked_selection(joints, len(truss.joints), truss.groups, "joint")

    def _per_bar(self, bars: ArrayLike | None, values: ArrayLike, name: str) -> tuple[Ints, Floats]:
        truss = self._truss
        chosen = np.arange(len(truss.bars))
        if bars is not None:
            chosen = validation.checked_selection(bars, len(chosen), truss.bar_groups, "bar")
        labels = truss.bar_labels[chosen]
        given = validation.per_bar(values, labels, name)
        message = f"the {name} of bar {{}} is not finite: correct it"
        validation.refuse_first(~np.isfinite(given), labels, message)
        return chosen, given

    def _add(self, to: Floats, joints: ArrayLike, values: ArrayLike, what: str, mark: str) -> None:
        chosen = self._joints(joints)
        labels = self._truss.joint_labels[chosen]
        np.add.at(to, chosen, validation.checked_vectors(values, labels, to.shape[1], what, mark))

    def load(self, joints: ArrayLike, force: ArrayLike) -> None:
        """Add a force to each of the joints, or one row of `force` to each."""
        self._add(self.loads, joints, force, "load", "f")

    def settle(self, joints: ArrayLike, displacement: ArrayLike) -> None:
        """Move supports by a `displacement`, or by one row each, in directions that they hold."""
        self._add(self.settlements, joints, displacement, "settlement", "d")

    def weight(
        self,
        per_length: ArrayLike,
        direction: ArrayLike | None = None,
        bars: ArrayLike | None = None,
    ) -> None:
        """Self-weight, half to each end of a bar: `per_length` is one number, or one for each bar.

        By default `direction` is against the last axis, and all `bars` have weight.
        """
        truss, dimension = self._truss, self.loads.shape[1]
        chosen, given = self._per_bar(bars, per_length, "weight")
        direction = -np.eye(dimension)[-1] if direction is None else direction
        unit = validation.checked_directions(direction, truss.joint_labels[:1], dimension)
        halves = given * bar_axes(truss.joints, truss.bars[chosen])[1] / 2
        on_joints = np.bincount(truss.bars[chosen].ravel(), np.repeat(halves, 2), len(self.loads))
        self.loads += on_joints[:, None] * unit

    def strain(self, bars: ArrayLike, strain: ArrayLike) -> None:
        """An initial `strain` of `bars`: expansion times warming, or lack of fit over length."""
        np.add.at(self.strains, *self._per_bar(bars, strain, "strain"))
