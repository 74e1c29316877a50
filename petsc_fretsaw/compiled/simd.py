"""Four doubles in one register, for kernels.

A quad holds a 2x2 block row by row, or a joint's two values twice over (a "pair"). LLVM does not
vectorise loops this short, and it lowers these instructions for whatever processor it finds.
Arrays are C-contiguous and are indexed flat, without a bounds check.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

Quad: TypeAlias = Any

_LANE = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_FUSED = ("contract",)


class _QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__("petsc_fretsaw.Quad")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_QUAD = _QuadType()


def _instruction(returns: Any = _QUAD) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *operands)` into a function that kernels can call."""

    def define(emit: Callable[..., Any]) -> Any:
        def operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Integer):
                return context.cast(builder, value, kind, types.intp)
            if isinstance(kind, types.Float):
                return context.cast(builder, value, kind, types.float64)
            return value

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(signature.args, values, strict=True)
            result = emit(builder, *(operand(context, builder, *each) for each in given))
            return context.get_dummy_value() if returns is types.none else result

        def typed(*kinds: Any) -> Any:
            return returns(*map(types.unliteral, kinds)), lower

        # Numba reads an intrinsic's arity from its signature.
        by_arity: dict[int, Callable[..., Any]] = {
            1: lambda _, a: typed(a),
            2: lambda _, a, b: typed(a, b),
            3: lambda _, a, b, c: typed(a, b, c),
            4: lambda _, a, b, c, d: typed(a, b, c, d),
        }
        typer = by_arity[emit.__code__.co_argcount - 1]
        typer.__name__ = typer.__qualname__ = emit.__name__
        return intrinsic(typer)

    return define


def _shuffle(builder: Any, first: Any, second: Any, *lanes: int) -> Any:
    mask = ir.Constant(ir.VectorType(_LANE, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def _pick(builder: Any, source: Any, *lanes: int) -> Any:
    return _shuffle(builder, source, source, *lanes)


def _address(builder: Any, data: Any, at: Any, width: int) -> Any:
    vector = ir.VectorType(data.type.pointee, width)
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _read(builder: Any, data: Any, at: Any, width: int) -> Any:
    value = builder.load(_address(builder, data, at, width), align=4)
    if isinstance(data.type.pointee, ir.FloatType):
        return builder.fpext(value, ir.VectorType(ir.DoubleType(), width))
    return value


def _write(builder: Any, data: Any, at: Any, value: Any) -> None:
    width = value.type.count
    if isinstance(data.type.pointee, ir.FloatType):
        value = builder.fptrunc(value, ir.VectorType(ir.FloatType(), width))
    builder.store(value, _address(builder, data, at, width), align=4)


def _build(builder: Any, *lanes: Any) -> Any:
    result = ir.Constant(_VECTOR, None)
    for place, value in enumerate(lanes):
        result = builder.insert_element(result, value, _LANE(place))
    return result


@_instruction()
def quad(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Quad:
    return _build(builder, a, b, c, d)


@_instruction()
def splat(builder: Any, value: Any) -> Quad:
    return _build(builder, value, value, value, value)


@_instruction(types.float64)
def lane(builder: Any, source: Quad, place: Any) -> Any:
    return builder.extract_element(source, place)


@_instruction()
def load(builder: Any, data: Any, at: Any) -> Quad:
    return _read(builder, data, at, 4)


@_instruction(types.none)
def store(builder: Any, data: Any, at: Any, value: Quad) -> None:
    _write(builder, data, at, value)


@_instruction()
def load_pair(builder: Any, data: Any, at: Any) -> Quad:
    return _pick(builder, _read(builder, data, at, 2), 0, 1, 0, 1)


@_instruction(types.none)
def store_pair(builder: Any, data: Any, at: Any, value: Quad) -> None:
    _write(builder, data, at, _pick(builder, value, 0, 1))


@_instruction()
def load_halves(builder: Any, data: Any, low: Any, high: Any) -> Quad:
    halves = _read(builder, data, low, 2), _read(builder, data, high, 2)
    return _shuffle(builder, *halves, 0, 1, 2, 3)


@_instruction(types.none)
def add_halves(builder: Any, data: Any, low: Any, high: Any, value: Quad) -> None:
    for at, lanes in ((low, (0, 1)), (high, (2, 3))):
        half = _pick(builder, value, *lanes)
        _write(builder, data, at, builder.fadd(_read(builder, data, at, 2), half))


@_instruction()
def add(builder: Any, a: Quad, b: Quad) -> Quad:
    return builder.fadd(a, b, flags=_FUSED)


@_instruction()
def subtract(builder: Any, a: Quad, b: Quad) -> Quad:
    return builder.fsub(a, b, flags=_FUSED)


@_instruction()
def multiply(builder: Any, a: Quad, b: Quad) -> Quad:
    return builder.fmul(a, b, flags=_FUSED)


@_instruction()
def transpose(builder: Any, block: Quad) -> Quad:
    return _pick(builder, block, 0, 2, 1, 3)


@_instruction()
def row_sums(builder: Any, block: Quad) -> Quad:
    """The pair of row sums: `row_sums(multiply(block, pair))` is block times pair."""
    return builder.fadd(_pick(builder, block, 0, 2, 0, 2), _pick(builder, block, 1, 3, 1, 3))


@_instruction()
def transposed_times(builder: Any, block: Quad, pair: Quad) -> Quad:
    """The pair that is the block's transpose times `pair`."""
    terms = builder.fmul(block, _pick(builder, pair, 0, 0, 1, 1))
    return builder.fadd(_pick(builder, terms, 0, 1, 0, 1), _pick(builder, terms, 2, 3, 2, 3))


@_instruction(types.intp)
def index_at(builder: Any, data: Any, at: Any) -> Any:
    """`data[at]` of an int32 array, without numba's test for a negative `at`."""
    return builder.sext(builder.load(builder.gep(data, [at])), at.type)
