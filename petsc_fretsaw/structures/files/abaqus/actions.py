"""Supports, loads and temperatures."""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ....errors import FretsawError, FretsawWarning
from ....runtime.arrays import Floats
from ..draft import Case, Draft, Vector, as_vector
from ..fields import Fields
from ..systems import direction
from .keywords import Keyword, folded
from .sections import Sections

_NAMED = {"encastre": "123", "pinned": "123", "xsymm": "1", "ysymm": "2", "zsymm": "3"}
_NAMED |= {"xasymm": "23", "yasymm": "13", "zasymm": "12"}


@dataclass
class State:
    """What acts. An entry of a later step replaces an earlier one; those of one step add up."""

    boundary: dict[tuple[int, int], float] = field(default_factory=dict)
    cload: dict[tuple[int, int], float] = field(default_factory=dict)
    dload: dict[tuple[str, str, Vector], Floats] = field(default_factory=dict)
    temperature: dict[int, float] = field(default_factory=dict)
    fresh: set[object] = field(default_factory=set)

    def copy(self) -> "State":
        return replace(self, **{name: each.copy() for name, each in vars(self).items()})


class Actions:
    def __init__(self, sections: Sections, draft: Draft) -> None:
        self._sections, self._find, self._draft = sections, sections.sets.find, draft
        self._initial = np.zeros(len(draft.points))

    def read(self, keyword: Keyword, state: State) -> None:
        with keyword.reading():
            if keyword.name == "initialconditions":
                if keyword.get("type", "temperature") != "temperature":
                    raise FretsawError(f"TYPE={keyword.need('type')} is not supported: remove it")
            else:
                keyword.choice("type", "displacement")
                if keyword.choice("op", "mod", "new") == "new" and keyword.name not in state.fresh:
                    getattr(state, keyword.name).clear()
                state.fresh.add(keyword.name)
            keyword.read(partial(getattr(self, f"_read_{keyword.name}"), state))

    def _read_initialconditions(self, _: State, row: Fields) -> None:
        self._initial[self._find("node", row.text(0))] = row.real(1)

    def _read_temperature(self, state: State, row: Fields) -> None:
        state.temperature |= dict.fromkeys(self._find("node", row.text(0)), row.real(1))

    def _read_boundary(self, state: State, row: Fields) -> None:
        nodes, value = self._find("node", row.text(0)), 0.0
        if folded(row.text(1)) in _NAMED:
            axes = [int(each) - 1 for each in _NAMED[folded(row.text(1))]]
        else:
            first, value = row.whole(1), row.real(3, 0.0)
            last = row.whole(2, first)
            if not 1 <= first <= last <= 6:
                raise FretsawError("a support needs a first and a last direction, from 1 to 6")
            axes = list(range(first - 1, min(last, 3)))  # a rod has no rotations
        state.boundary |= {(node, axis): value for axis in axes for node in nodes}

    def _read_cload(self, state: State, row: Fields) -> None:
        nodes, axis, force = self._find("node", row.text(0)), row.whole(1) - 1, row.real(2)
        if not 0 <= axis < 3 - self._sections.is_plane:
            if force:
                raise FretsawError(f"these rods take no load in direction {axis + 1}: remove it")
            return
        for node in nodes:
            key = node, axis
            state.cload[key] = force + (state.cload[key] if key in state.fresh else 0)
            state.fresh.add(key)

    def _read_dload(self, state: State, row: Fields) -> None:
        properties, is_bar = self._sections.properties, self._sections.is_bar
        where, kind, size = row.text(0), folded(row.given(1)), row.real(2, 0.0)
        elements = self._find("element", where) if where else slice(None)
        amount = np.zeros(len(is_bar))
        amount[elements] = properties["area"][elements]
        if kind == "grav":
            amount[elements] *= properties["density"][elements]
            along = direction(np.zeros(3), np.array(row.triple(3)))
            if not where and not np.isnan(amount).all():  # whatever has a mass
                amount = np.nan_to_num(amount)
        elif kind in ("bx", "by", "bz"):
            along = np.eye(3)["xyz".index(kind[1])]
        else:
            raise FretsawError(f"the *DLOAD type {row.text(1)} is not supported: use GRAV or BX")
        if np.isnan(amount[is_bar]).any():
            raise FretsawError(
                "this load needs a section and a *DENSITY for its elements: add them"
            )
        key = folded(where), kind, as_vector(np.round(along, 6) + 0.0)
        if any(old != key and old[:2] == key[:2] for old in state.dload.keys() - state.fresh):
            message = (
                f"{self._sections.mesh.lines.place(row.line)}: this GRAV adds to an earlier step's,"
                " which has another direction, as in CalculiX. To replace that one, use OP=NEW"
            )
            warnings.warn(message, FretsawWarning, stacklevel=1)
        weights = np.outer(amount[is_bar], size * along)
        state.dload[key] = weights + (state.dload[key] if key in state.fresh else 0)
        state.fresh.add(key)

    def case(self, name: str, state: State, is_relative: bool) -> Case:
        """If `is_relative`, temperatures are changes, as in a perturbation step."""
        sections, draft, case = self._sections, self._draft, Case(name)
        for (node, axis), value in state.boundary.items():
            case.holds[node, as_vector(sections.directions(node)[axis])] = value
        for (node, axis), force in state.cload.items():
            case.loads.append((node, force * sections.directions(node)[axis]))
        if state.dload:
            case.weights = np.sum(list(state.dload.values()), axis=0)
        if state.temperature:
            nodes, warming = list(state.temperature), np.zeros(len(draft.points))
            warming[nodes] = list(state.temperature.values())
            warming[nodes] -= 0 if is_relative else self._initial[nodes]
            expansion = np.nan_to_num(sections.properties["expansion"][sections.is_bar])
            case.strains = expansion * warming[draft.bars].mean(axis=1)
        return case
