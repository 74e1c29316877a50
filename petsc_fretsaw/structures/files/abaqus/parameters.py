"""*PARAMETER: names for numbers and texts, which stand as <name> in the rest of the deck."""

import ast
import math
import operator
import re
from typing import Any

from ....errors import FretsawError
from ..lines import Lines
from .keywords import folded, is_keyword

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Any] = {"abs": abs, "float": float, "int": int} | {
    name: getattr(math, name) for name in "sin cos tan asin acos atan log log10 pow sqrt".split()
}
_LONGEST = 1000  # characters of a definition


def substitute_parameters(lines: Lines) -> None:
    """As in Abaqus, all are evaluated first, so a name has its last value throughout."""
    text, is_inside = lines.text, False
    values: dict[str, Any] = {"pi": math.pi}
    if not any("*" in line and folded(line).startswith("*parameter") for line in text):
        return
    for lines.at, line in enumerate(text):
        if is_keyword(line):
            is_inside = folded(line).rstrip(",") == "*parameter"
        elif is_inside and not line.lstrip().startswith("**"):
            with lines.refusals:
                _define(line.strip(), values)
            text[lines.at] = ""

    def value_of(match: re.Match[str]) -> str:
        return str(values.get(match[1], match[0]))  # an unknown name is refused where it is read

    text[:] = [re.sub(r"<(\w+)>", value_of, line) if "<" in line else line for line in text]


def _define(line: str, values: dict[str, Any]) -> None:
    try:
        for statement in ast.parse(line if len(line) < _LONGEST else "?").body:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=value):
                    values[name] = _evaluate(value, values)
                case _:
                    raise SyntaxError
    except FretsawError:
        raise
    except (SyntaxError, KeyError, TypeError, ValueError, ArithmeticError, RecursionError):
        raise FretsawError(
            "this parameter is not plain arithmetic on names above it: write its value out"
        ) from None


def _evaluate(node: ast.expr, values: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() | str() as value):
            return value
        case ast.Name(id=name):
            return values[name]
        case ast.UnaryOp(op=operation, operand=operand):
            return _calculate(_OPERATORS[type(operation)], [_evaluate(operand, values)])
        case ast.BinOp(left=left, op=operation, right=right):
            operands = [_evaluate(left, values), _evaluate(right, values)]
            return _calculate(_OPERATORS[type(operation)], operands)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _calculate(_FUNCTIONS[name], [_evaluate(each, values) for each in arguments])
    raise SyntaxError


def _calculate(function: Any, operands: list[Any]) -> Any:
    if any(isinstance(each, str) for each in operands):
        raise TypeError
    result = function(*operands)
    if function in (operator.truediv, math.pow) and all(isinstance(k, int) for k in operands):
        if function is operator.truediv and not result.is_integer():
            raise FretsawError(
                "releases of Abaqus divide whole numbers differently: write 2. for 2"
            )
        result = int(result) if result.is_integer() else result
    return result if abs(result) < 2**63 else float(result)
