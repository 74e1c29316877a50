"""From a draft to trusses: one for each set of supports, in the plane where the model allows."""

from typing import NamedTuple

import numpy as np

from ...errors import FretsawError
from ...runtime.arrays import Floats, Ints
from ..model.truss import Solution, Truss
from .draft import Case, Draft

_FLAT = 1e-9  # of the model's size


class Model(NamedTuple):
    trusses: list[Truss]  # with the same joints and bars; all loads are in their `cases`
    names: list[str]  # of the cases, in the file's order
    points: Floats  # the user's coordinates, in space
    axes: list[int]  # those that the trusses have

    def in_space(self, vectors: Floats) -> Floats:
        result = np.zeros(self.points.shape)
        result[:, self.axes] = vectors
        return result


class Result(NamedTuple):
    name: str
    truss: Truss
    solution: Solution


def model_of(truss: Truss) -> Model:
    """A truss that has only its own loads."""
    case = truss.case("")
    case.loads, truss.loads = truss.loads, case.loads
    axes = list(range(truss.joints.shape[1]))
    return Model([truss], [""], np.pad(truss.joints, ((0, 0), (0, 3 - len(axes)))), axes)


def flat_axis(points: Floats) -> int | None:
    extent = np.ptp(points, axis=0)
    return next((axis for axis in (2, 1, 0) if extent[axis] <= _FLAT * extent.max()), None)


def build_model(draft: Draft) -> Model:
    used, bars = np.unique(draft.bars, return_inverse=True)
    joint = np.full(len(draft.points), -1)
    joint[used] = np.arange(len(used))
    axes = needed_axes(draft, used)
    trusses: dict[frozenset, Truss] = {}
    for k, case in enumerate(draft.cases):
        if case.name in [each.name for each in draft.cases[:k]]:
            case.name = f"{case.name}-{k + 1}"
        key = frozenset(case.holds)
        if key not in trusses:
            trusses[key] = _truss(draft, used, bars.reshape(-1, 2), joint, axes, case)
        _add_case(trusses[key], draft, joint, axes, case)
    return Model(
        list(trusses.values()), [each.name for each in draft.cases], draft.points[used], axes
    )


def needed_axes(draft: Draft, used: Ints) -> list[int]:
    """A flat model is solved in its plane, unless something leads out of that."""
    extent = np.ptp(draft.points[used], axis=0)
    directions = {along for case in draft.cases for _, along in case.holds}
    directions |= {along for _, along, _ in draft.springs}
    slants = np.abs(np.reshape(list(directions), (-1, 3)))
    is_needed = extent > _FLAT * extent.max()
    is_needed |= ((slants > 1e-12) & (slants < 1 - 1e-12)).any(axis=0)
    for case in draft.cases:
        acting = [force for _, force in case.loads]
        acting += [np.multiply(along, to) for (_, along), to in case.holds.items() if to]
        acting += [] if case.weights is None else [case.weights]
        vectors = np.abs(np.vstack([np.zeros(3), *acting]))
        is_needed |= (vectors > 1e-12 * vectors.max(axis=1, keepdims=True)).any(axis=0)
    dropped = next((axis for axis in (2, 1, 0) if not is_needed[axis]), None)
    return [axis for axis in range(3) if axis != dropped]


def _truss(draft: Draft, used: Ints, bars: Ints, joint: Ints, axes: list[int], case: Case) -> Truss:
    truss = Truss(
        draft.points[used][:, axes],
        bars,
        ea=1.0 if draft.ea is None else draft.ea,
        area=draft.area,
        joint_labels=draft.joint_labels[used],
        bar_labels=draft.bar_labels,
    )
    truss.groups = {name: joint[nodes][joint[nodes] >= 0] for name, nodes in draft.groups.items()}
    truss.bar_groups = draft.bar_groups

    def acting(supports: list) -> tuple[Ints, Floats, Floats]:
        table = np.array([(node, *along, size) for node, along, size in supports]).reshape(-1, 5)
        joints, along = joint[table[:, 0].astype(int)], table[:, 1:4][:, axes]
        kept = (joints >= 0) & (np.abs(along).max(axis=1, initial=0) > 1e-9) & (table[:, 4] != 0)
        return joints[kept], along[kept], table[kept, 4]

    truss.hold(*acting([(node, along, 1) for node, along in case.holds])[:2])
    joints, along, stiffness = acting(draft.springs)
    truss.spring(joints, stiffness, along)
    return truss


def joint_loads(draft: Draft, case: Case) -> Floats:
    """With half of each bar's weight at either end."""
    loads = np.zeros(draft.points.shape)
    for nodes, force in case.loads:
        loads[nodes] += force
    if case.weights is not None:
        length = np.linalg.norm(np.subtract(*draft.points[draft.bars.T]), axis=1)
        np.add.at(loads, draft.bars, (case.weights * length[:, None] / 2)[:, None])
    return loads


def _add_case(truss: Truss, draft: Draft, joint: Ints, axes: list[int], given: Case) -> None:
    case, loads = truss.case(given.name), joint_loads(draft, given)
    settled = np.zeros(draft.points.shape)
    for (node, along), size in given.holds.items():
        if size:
            settled[node] += size * np.array(along)
    for node in np.flatnonzero(loads.any(axis=1) & (joint < 0))[:1]:
        raise FretsawError(f"joint {draft.joint_labels[node]} is loaded but on no bar: connect it")
    every = np.arange(len(truss.joints))
    case.load(every, loads[joint >= 0][:, axes])
    case.settle(every, settled[joint >= 0][:, axes])
    if given.strains is not None:
        case.strain(np.arange(len(truss.bars)), given.strains)
