"""From a kernel to machine code, through numba. Nothing else imports numba."""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.numpy_support import as_dtype

from . import lanes, tiles
from .arguments import ArrayKind, Signature, TupleKind
from .jit import Deferred, Instruction
from .machine import RESULT_WORDS, Code, target_machine

_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "forceinline": True,
}
_SCALARS = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}


def compile_kernel(kernel: Deferred, signature: Signature, symbol: str) -> Code:
    dispatcher, kinds = _built(kernel), tuple(map(_numba_type, signature.members))
    dispatcher.compile(kinds)
    source = dispatcher.inspect_llvm(kinds)
    compiled = dispatcher.overloads[kinds]
    function = binding.parse_assembly(source).get_function(compiled.fndesc.mangled_name)
    assert len(list(function.arguments)) == 2 + _words(signature), "numba passes arrays otherwise"

    module = binding.parse_assembly(source + _entry(symbol, function))
    for each in (*module.functions, *module.global_variables):
        if each.is_declaration:
            assert not each.name.startswith(("numba_", "NRT_", "Py")), f"{symbol} needs {each.name}"
        elif each.name != symbol:  # another kernel's file may have the same names
            each.linkage = "internal"
    returned = compiled.signature.return_type
    results = returned if isinstance(returned, types.BaseTuple) else {returned} - {types.none}
    formats = "".join(as_dtype(types.unliteral(each)).char for each in results)
    return Code(symbol, formats, target_machine().emit_object(module))


def _entry(symbol: str, function: Any) -> str:
    """A function that reads the arguments from memory. The last word for results takes an error."""
    lines, passed = [f'define i32 @"{symbol}"(i64* %words) {{'], []
    for k, argument in enumerate(function.arguments):
        kind, at = str(argument.type), k and RESULT_WORDS + k - 2
        cast = "bitcast" if kind in ("i64", "double") else "trunc" if kind == "i8" else "inttoptr"
        lines += [
            f"%at{k} = getelementptr i64, i64* %words, i64 {at}",
            f"%word{k} = "
            + (f"ptrtoint i64* %at{k} to i64" if k < 2 else f"load i64, i64* %at{k}"),
            f"%value{k} = {cast} i64 %word{k} to {kind}",
        ]
        passed.append(f"{kind} %value{k}")
    call = f'%status = call i32 @"{function.name}"({", ".join(passed)})'
    return "\n".join([*lines, call, "ret i32 %status", "}"])


def _words(kind: Signature) -> int:
    if isinstance(kind, TupleKind):
        return sum(map(_words, kind.members))
    return 5 + 2 * kind.ndim if isinstance(kind, ArrayKind) else 1


def _numba_type(kind: Signature) -> Any:
    if isinstance(kind, TupleKind):
        return types.BaseTuple.from_types(list(map(_numba_type, kind.members)), kind.named)
    if isinstance(kind, ArrayKind):
        return types.Array(numba.from_dtype(kind.dtype), kind.ndim, kind.layout)
    return _SCALARS[kind]


@cache
def _built(deferred: Deferred) -> Any:
    if isinstance(deferred, Instruction):
        return _intrinsic(deferred.function, deferred.returns)
    function = deferred.function
    built = {name: _built(it) for name, it in deferred.uses().items() if isinstance(it, Deferred)}
    return numba.njit(**_OPTIONS)(FunctionType(function.__code__, function.__globals__ | built))


class _TileType(types.Type):
    def __init__(self, rows: int, columns: int) -> None:
        self.rows, self.columns = rows, columns
        super().__init__(f"petsc_fretsaw.Tile{rows}x{columns}")


@register_model(_TileType)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, lanes.held_as(kind.rows * kind.columns))


def _operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _TileType):
        return lanes.from_pieces(builder, value, kind.rows, kind.columns)
    if isinstance(kind, types.Array):
        assert kind.layout == "C", "tiles need a C-contiguous array"
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.BaseTuple):
        return len(kind)
    wanted = types.intp if isinstance(kind, types.Integer) else types.float64
    return context.cast(builder, value, kind, wanted)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, kind = zip(signature.args, values, strict=True), signature.return_type
        result = emit(builder, *(_operand(context, builder, *each) for each in given))
        if isinstance(kind, _TileType):
            pieces = lanes.to_pieces(builder, result, kind.rows * kind.columns)
            return cgutils.make_anonymous_struct(builder, pieces)
        return context.get_dummy_value() if result is None else result

    return lower


def _intrinsic(emit: Callable[..., Any], returns: Any) -> Any:
    def typed(*kinds: Any) -> Any:
        result = _SCALARS[returns] if returns in _SCALARS else _TileType(*returns(*kinds))
        return result(*map(types.unliteral, kinds)), _lowering(emit)

    # Numba reads an intrinsic's arity from its signature.
    by_arity: dict[int, Callable[..., Any]] = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        3: lambda _, a, b, c: typed(a, b, c),
        4: lambda _, a, b, c, d: typed(a, b, c, d),
        5: lambda _, a, b, c, d, e: typed(a, b, c, d, e),
    }
    typer = by_arity[emit.__code__.co_argcount - 1]
    typer.__name__ = typer.__qualname__ = emit.__name__
    return intrinsic(typer)


def _define(operation: Any, is_scalar: bool, shape: Any, emit: Callable[..., Any]) -> None:
    second = types.Float if is_scalar else _TileType

    def typer(a: Any, b: Any) -> Any:
        fits = isinstance(a, _TileType) and isinstance(b, second)
        return _TileType(*shape(a, b)) if fits else None

    type_callable(operation)(lambda _: typer)
    lower_builtin(operation, _TileType, second)(_lowering(emit))


for _operator in tiles.OPERATORS:
    _define(*_operator)
