"""Supports, loads and stiffness from the command's flags, or by default."""

from argparse import Namespace

import numpy as np

from ...errors import FretsawError
from ...runtime.arrays import Floats, Ints
from ..files.draft import AXES, Case, Draft
from ..files.models import flat_axis

# The place of a side's axis among the model's, and its direction.
_SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (-1, -1), "top": (-1, 1)}
_SIDES_IN_SPACE = _SIDES | {"front": (1, -1), "back": (1, 1)}


def apply_flags(draft: Draft, arguments: Namespace) -> list[str]:
    """Change the draft, and return what the user should know of that."""
    places, said = _Places(draft, arguments), [f"assuming {note}" for note in draft.notes]
    if arguments.ea:
        said += ["--ea overrides the file's stiffness"] * (draft.ea is not None)
        draft.ea, draft.area = np.full(len(draft.bars), arguments.ea), None
    elif draft.ea is None:
        said.append("assuming EA = 1 for every bar (--ea)")

    is_loaded = any(case.is_loaded for case in draft.cases)
    if arguments.load:
        said += ["--load overrides the file's loads"] * is_loaded
        if len({frozenset(case.holds) for case in draft.cases}) > 1 and not (
            arguments.pin or arguments.roller
        ):
            raise FretsawError("the file's cases differ in their supports: give --pin with --load")
        draft.cases = [Case(holds=dict.fromkeys(draft.cases[0].holds, 0.0))]
        for where, force in arguments.load:
            joints = places.select(where)
            draft.cases[0].loads.append((joints, places.in_space(force) / len(joints)))
    elif not is_loaded:
        down = -np.eye(3)[places.axes[-1]]
        draft.cases = [
            Case(holds=draft.cases[0].holds, loads=[(places.used, down / len(places.used))])
        ]
        said.append("assuming a total weight of 1, shared by all joints (--load)")

    # Nastran holds every grid of a plane truss across its plane, which is no support.
    directions = [along for case in draft.cases for _, along in case.holds]
    is_held = bool(draft.springs) or any(along[k] for along in set(directions) for k in places.axes)
    held = [(places.select(where), places.axes) for where in arguments.pin]
    held += [
        (places.select(where), places.across(where, along)) for where, along in arguments.roller
    ]
    if held:
        said += ["--pin and --roller override the file's supports"] * is_held
    elif not is_held:
        first = np.argsort(draft.points[places.used, places.axes[0]], kind="stable")
        # A round side is one joint.
        joints = np.union1d(places.side("left"), places.used[first[: len(places.axes)]])
        held = [(joints, places.axes)]
        said.append(f"assuming pins at the {len(joints)} leftmost joints (--pin, --roller)")
    for case in draft.cases if held else ():
        case.holds = {
            (j, AXES[k]): 0.0 for joints, axes in held for j in joints.tolist() for k in axes
        }
        draft.springs = []
    return said


class _Places:
    """In a flat model, x and y on the command line are the two axes of its plane."""

    def __init__(self, draft: Draft, arguments: Namespace) -> None:
        self.draft, self.used = draft, np.unique(draft.bars)
        if len(self.used) == 0:
            raise FretsawError(f"{arguments.input} has no bars: export its elements")
        for joint in self.used[~np.isfinite(draft.points[self.used]).all(axis=1)][:1]:
            raise FretsawError(f"joint {draft.joint_labels[joint]} is at NaN or infinity: move it")
        flat = flat_axis(draft.points[self.used])
        if any(len(force) == 3 and flat is not None and force[flat] for _, force in arguments.load):
            flat = None
        self.axes = [axis for axis in range(3) if axis != flat]
        self.sides = _SIDES if flat is not None else _SIDES_IN_SPACE

    def in_space(self, force: tuple[float, ...]) -> Floats:
        if len(force) < len(self.axes):
            raise FretsawError("the model is in space, so --load needs WHERE=FX,FY,FZ")
        return np.array(force) if len(force) == 3 else force @ np.eye(3)[self.axes]

    def across(self, where: str, along: str) -> list[int]:
        """The axes that a roller holds."""
        if not along:
            return [self.axes[self.sides.get(where, self.sides["bottom"])[0]]]
        sliding = ["xyz".index(each) for each in along]
        sliding = sliding if "z" in along else [self.axes[each] for each in sliding]
        held = [axis for axis in self.axes if axis not in sliding]
        if not held:
            raise FretsawError(
                f"a roller along {along} holds nothing of a plane model: name one axis"
            )
        return held

    def side(self, name: str) -> Ints:
        axis, direction = self.sides[name]
        points = self.draft.points[self.used]
        along = direction * points[:, self.axes[axis]]
        return self.used[along >= along.max() - 1e-6 * np.ptp(points, axis=0).max()]

    def select(self, where: str) -> Ints:
        """The joints of a named group, or else of a side, or `all`, or the joint of that name."""
        groups = self.draft.groups
        alike = [name for name in groups if name.lower() == where.lower()]
        if where in groups or (alike and where not in (*self.sides, "all")):
            joints = np.intersect1d(groups[where if where in groups else alike[0]], self.used)
            if len(joints) == 0:
                raise FretsawError(f"the group '{where}' holds no joint: choose another")
            return joints
        if where == "all" or where in self.sides:
            return self.used if where == "all" else self.side(where)
        named = self.used[self.draft.joint_labels[self.used].astype(str) == where]
        if len(named) == 0 or any(name.endswith(f":{where}") for name in groups):
            ordered = sorted(
                [*list(groups)[:40], *self.sides, "all"], key=lambda x: x[-1:].isdigit()
            )
            names = ", ".join(dict.fromkeys(ordered))
            raise FretsawError(
                f"there is no one group, side or joint '{where}': choose from {names}"
            )
        return named
