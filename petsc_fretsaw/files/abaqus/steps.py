"""The history data: each step, or each load case of one, becomes a case."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Floats
from ...errors import FretsawError
from ..draft import Case, Draft, as_vector
from ..lines import Lines
from ..systems import direction
from ..text import number, whole
from .geometry import Geometry
from .keywords import Keyword, folded

_NAMED = {"encastre": "123", "pinned": "123", "xsymm": "1", "ysymm": "2", "zsymm": "3"}
_NAMED |= {"xasymm": "23", "yasymm": "13", "zasymm": "12"}


@dataclass
class _State:
    """What acts. An entry of a later step replaces an earlier one; those of one step add up."""

    boundary: dict[tuple[int, int], float] = field(default_factory=dict)
    cload: dict[tuple[int, int], float] = field(default_factory=dict)
    dload: dict[tuple[str, str], Floats] = field(default_factory=dict)
    temperature: dict[int, float] = field(default_factory=dict)
    fresh: set[object] = field(default_factory=set)

    def copy(self) -> "_State":
        return replace(self, **{name: each.copy() for name, each in vars(self).items()})


def read_steps(
    lines: Lines, keywords: list[Keyword], geometry: Geometry, draft: Draft
) -> list[Case]:
    reader, cases = _Reader(lines, geometry, draft), []
    state = base = shared = _State()
    name, is_perturbation, has_cases, is_open, steps = "", False, False, False, 0
    for keyword in keywords:
        lines.at = keyword.line
        if keyword.name == "step":
            keyword.allow("name", "inc", "perturbation", "amplitude", "unsymm", nlgeom="no")
            if is_open:
                raise FretsawError("the step above has no *END STEP: add it")
            steps, is_open, has_cases = steps + 1, True, False
            name = keyword.parameters.get("name") or f"Step-{steps}"
            is_perturbation = "perturbation" in keyword.parameters
            state = _State(dict.fromkeys(base.boundary, 0.0)) if is_perturbation else base.copy()
            state.fresh.clear()
            reader.is_relative = is_perturbation
        elif keyword.name == "loadcase":
            shared, state, has_cases = state, state.copy(), True
            name = keyword.need("name")
        elif keyword.name == "endloadcase":
            cases.append(reader.case(name, state))
            state = shared
        elif keyword.name == "endstep":
            cases += [] if has_cases else [reader.case(name, state)]
            state = base = base if is_perturbation else state
            is_open = False
        elif keyword.name == "static":
            keyword.allow("direct", "solver")
        elif keyword.name in ("boundary", "cload", "dload", "temperature", "initialconditions"):
            if steps and not is_open:
                raise FretsawError(f"{keyword.spelt} lies outside the steps: move it into one")
            reader.read(keyword, state)
    if is_open:
        raise FretsawError("the last step has no *END STEP, so the deck may be cut short: add it")
    cases = cases or [reader.case("", state)]
    # A step that only sets supports up is no load case.
    return [each for each in cases if each.is_loaded] or cases[-1:]


class _Reader:
    def __init__(self, lines: Lines, geometry: Geometry, draft: Draft) -> None:
        self.lines, self.geometry, self.draft = lines, geometry, draft
        self.initial = np.zeros(len(draft.points))
        self.is_relative = False  # temperatures are changes, as in a perturbation step

    def read(self, keyword: Keyword, state: _State) -> None:
        if keyword.name == "initialconditions":
            keyword.allow(type="temperature")
        else:
            keyword.allow(op="new|mod", type="displacement")
            if keyword.get("op") == "new" and keyword.name not in state.fresh:
                getattr(state, keyword.name).clear()
            state.fresh.add(keyword.name)
        for row in keyword.rows(self.lines):
            if len(row) < 2:
                raise FretsawError(f"this line of {keyword.spelt} is too short: complete it")
            if keyword.name == "dload":
                self._distributed(row, state)
                continue
            nodes = self.geometry.find("node", row[0])
            if keyword.name == "boundary":
                state.boundary |= {
                    (node, axis): to for axis, to in self._held(row) for node in nodes
                }
            elif keyword.name == "cload":
                self._concentrated(nodes, row, state)
            elif keyword.name == "temperature":
                state.temperature |= dict.fromkeys(nodes, number(row[1]))
            else:
                self.initial[nodes] = number(row[1])

    def _held(self, row: list[str]) -> list[tuple[int, float]]:
        if folded(row[1]) in _NAMED:
            return [(int(each) - 1, 0.0) for each in _NAMED[folded(row[1])]]
        first = whole(row[1])
        last = whole(row[2]) if row[2:] and row[2].strip() else first
        if not 1 <= first <= last <= 6 or len(row) > 4:
            raise FretsawError("a support needs a first and a last direction, from 1 to 6")
        value = number(row[3]) if row[3:] else 0.0
        return [(axis, value) for axis in range(first - 1, min(last, 3))]  # a rod has no rotations

    def _concentrated(self, nodes: list[int], row: list[str], state: _State) -> None:
        if len(row) != 3:
            raise FretsawError("*CLOAD needs a node, a direction and a force")
        axis, force = whole(row[1]) - 1, number(row[2])
        if not 0 <= axis < 3 - self.geometry.is_plane:
            if force:
                raise FretsawError(f"these rods take no load in direction {axis + 1}: remove it")
            return
        for node in nodes:
            key = node, axis
            state.cload[key] = force + (state.cload[key] if key in state.fresh else 0)
            state.fresh.add(key)

    def _distributed(self, row: list[str], state: _State) -> None:
        geometry, kind = self.geometry, folded(row[1])
        size, *toward = [*(number(each) if each.strip() else 0.0 for each in row[2:]), *[0.0] * 4][
            :4
        ]
        elements = geometry.find("element", row[0]) if row[0].strip() else slice(None)
        amount = np.zeros(len(geometry.is_bar))
        amount[elements] = geometry.properties["area"][elements]
        if kind == "grav":
            amount[elements] *= geometry.properties["density"][elements]
            along = direction(np.zeros(3), np.array(toward))
            if not row[0].strip() and not np.isnan(amount).all():  # whatever has a mass
                amount = np.nan_to_num(amount)
        elif kind in ("bx", "by", "bz"):
            along = np.eye(3)["xyz".index(kind[1])]
        else:
            raise FretsawError(f"the *DLOAD type {row[1].strip()} is not supported: use GRAV or BX")
        if np.isnan(amount[geometry.is_bar]).any():
            raise FretsawError(
                "this load needs a section and a *DENSITY for its elements: add them"
            )
        key, weights = (folded(row[0]), kind), np.outer(amount[geometry.is_bar], size * along)
        state.dload[key] = weights + (state.dload[key] if key in state.fresh else 0)
        state.fresh.add(key)

    def case(self, name: str, state: _State) -> Case:
        geometry, draft, case = self.geometry, self.draft, Case(name)
        for (node, axis), value in state.boundary.items():
            case.holds[node, as_vector(geometry.directions(node, draft)[axis])] = value
        for (node, axis), force in state.cload.items():
            case.loads.append((node, force * geometry.directions(node, draft)[axis]))
        if state.dload:
            case.weights = np.sum(list(state.dload.values()), axis=0)
        if state.temperature:
            nodes, warming = list(state.temperature), np.zeros(len(draft.points))
            warming[nodes] = list(state.temperature.values())
            warming[nodes] -= 0 if self.is_relative else self.initial[nodes]
            expansion = np.nan_to_num(geometry.properties["expansion"][geometry.is_bar])
            case.strains = expansion * warming[draft.bars].mean(axis=1)
        return case
