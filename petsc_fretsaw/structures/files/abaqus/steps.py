"""The history data: each step, or each load case of one, becomes a case."""

from dataclasses import dataclass, field

from ....errors import FretsawError
from ..draft import Case, Draft
from ..fields import Fields
from .actions import Actions, State
from .keywords import DATA, Keyword
from .mesh import ACTING
from .sections import Sections

_STRUCTURE = ("step", "endstep", "static", "loadcase", "endloadcase")


@dataclass
class _Step:
    """What lies outside its load cases acts in all of them, wherever it stands."""

    name: str = ""
    is_perturbation: bool = False
    shared: list[Keyword] = field(default_factory=list)
    cases: list[tuple[str, list[Keyword]]] = field(default_factory=list)


def read_steps(keywords: list[Keyword], sections: Sections, draft: Draft) -> list[Case]:
    actions, base, cases = Actions(sections, draft), State(), []
    for keyword in keywords:
        if keyword.name == "initialconditions":
            actions.read(keyword, base)
    model, *steps = _find_steps(keywords)
    for keyword in model.shared:
        actions.read(keyword, base)
        if steps and steps[0].is_perturbation and keyword.name != "boundary":
            with keyword.reading():
                raise FretsawError(f"{keyword.spelt} lies outside the steps: move it into one")
    for step in steps:
        state = State(dict.fromkeys(base.boundary, 0.0)) if step.is_perturbation else base.copy()
        state.fresh.clear()
        for keyword in step.shared:
            actions.read(keyword, state)
        for name, own in step.cases or [(step.name, [])]:
            inner = state.copy() if own else state
            for keyword in own:
                actions.read(keyword, inner)
            cases.append(actions.case(name, inner, step.is_perturbation))
        base = base if step.is_perturbation else state
    cases = cases or [actions.case("", base, False)]
    # A step that only sets supports up is no load case.
    return [each for each in cases if each.is_loaded] or cases[-1:]


def _find_steps(keywords: list[Keyword]) -> list[_Step]:
    """The first holds what stands above all steps."""
    steps, depth = [_Step()], 0  # 1 in a step, and 2 in a load case
    for keyword in (each for each in keywords if each.name in (*_STRUCTURE, *ACTING[:-1])):
        name, step, was = keyword.name, steps[-1], depth
        with keyword.reading():
            if name == "step":
                steps.append(_open_step(keyword, len(steps)))
                depth = 1
                if was:
                    raise FretsawError("the step above has no *END STEP: add it")
            elif name in ACTING:
                if len(steps) > 1 and not depth:
                    raise FretsawError(f"{keyword.spelt} lies outside the steps: move it into one")
                (step.cases[-1][1] if depth == 2 else step.shared).append(keyword)
            elif was != 1 + (name == "endloadcase"):
                depth = 0 if name == "endstep" else depth
                raise FretsawError(f"{keyword.spelt} is out of place: open and end each in turn")
            elif name == "static":
                keyword.harmless("direct", "solver")
                keyword.read(_check_increments, most=1)
            elif name == "loadcase":
                step.cases.append((keyword.need("name"), []))
                depth = 2
            else:
                depth -= 1
    if depth:
        keywords[-1].lines.refusals.add(
            "the last step has no *END STEP, so the deck may be cut short: add it"
        )
    return steps


def _open_step(keyword: Keyword, number: int) -> _Step:
    def check_title(row: Fields) -> None:
        if DATA.match(keyword.lines.text[row.line]):
            raise FretsawError("*STEP takes only a title: put this line's keyword above it")
        row.give_up()

    keyword.harmless("inc", "amplitude", "unsymm")
    keyword.choice("nlgeom", "no")
    keyword.read(check_title, most=1)
    return _Step(keyword.spelling("name") or f"Step-{number}", keyword.has("perturbation"))


def _check_increments(row: Fields) -> None:
    """They do not change a linear answer. But a load that has strayed here is no increment."""
    first, period, least, _ = (row.real(k, 0.0) for k in range(4))
    if not (0 <= least <= (first or period or 1) and first <= (period or 1)):
        raise FretsawError("these are no increments of time: put this line's keyword above it")
