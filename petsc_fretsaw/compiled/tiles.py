"""Small matrices in registers, for kernels: what makes one kernel serve every block size.

A tile's shape is part of its type. Kernels get it from a `Size`, a tuple whose length numba knows,
so each size that a run meets is compiled once, fully unrolled. Tiles are stored row by row and
take `+`, `-`, `*` and `@`. Arrays are C-contiguous, are indexed in whole tiles, and are not
checked for bounds. Arithmetic is in double precision, whatever the array holds.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir

from .jit import Instruction

Tile: TypeAlias = Any
Size: TypeAlias = tuple[int, ...]

_LANE, _DOUBLE = ir.IntType(32), ir.DoubleType()
_FUSED = ("contract",)


def size_of(count: int) -> Size:
    return (0,) * count


ONE, WIDE = size_of(1), size_of(8)


def _vector(count: int) -> Any:
    """LLVM would hold any length but a power of two as single numbers."""
    return ir.VectorType(_DOUBLE, 1 << (count - 1).bit_length())


def _pick(builder: Any, lanes: Any, places: Iterable[int], length: int = 0) -> Any:
    """Undefined lanes follow, up to `length` or else to a power of two."""
    mask = list(places)
    mask += [lanes.type.count] * ((length or _vector(len(mask)).count) - len(mask))
    undefined = ir.Constant(lanes.type, ir.Undefined)
    return builder.shuffle_vector(lanes, undefined, ir.VectorType(_LANE, len(mask))(mask))


def _join(builder: Any, pieces: list[Any], width: int, count: int) -> Any:
    """One vector of `count` lanes, from `width` of each piece."""
    length, result = _vector(count).count, None
    for number, piece in enumerate(pieces):
        spread = _pick(builder, piece, (k % width % piece.type.count for k in range(count)))
        places = [k + length * (k // width == number) for k in range(length)]
        mask = ir.VectorType(_LANE, length)(places)
        result = spread if result is None else builder.shuffle_vector(result, spread, mask)
    return result


def _spans(count: int) -> list[range]:
    """A tile is held in pieces, so that a loop carries no registers of padding."""
    width = count if count == _vector(count).count else len(WIDE)
    return [range(at, min(at + width, count)) for at in range(0, count, width)]


def held_as(count: int) -> Any:
    return ir.LiteralStructType([_vector(len(span)) for span in _spans(count)])


def to_pieces(builder: Any, lanes: Any, count: int) -> list[Any]:
    return [_pick(builder, lanes, span) for span in _spans(count)]


def from_pieces(builder: Any, held: Any, rows: int, columns: int) -> Tile:
    spans = _spans(rows * columns)
    pieces = [builder.extract_value(held, k) for k in range(len(spans))]
    return _Value(builder, _join(builder, pieces, len(spans[0]), rows * columns), rows, columns)


class _Value:
    """A tile while its instructions are being emitted."""

    def __init__(self, builder: Any, lanes: Any, rows: int, columns: int) -> None:
        self.builder, self.lanes, self.rows, self.columns = builder, lanes, rows, columns

    def pick(self, places: Iterable[int]) -> Any:
        return _pick(self.builder, self.lanes, places)

    def split(self) -> list[Any]:
        width = self.columns
        return [self.pick(range(r * width, (r + 1) * width)) for r in range(self.rows)]

    def entries(self) -> list[list[Any]]:
        take, width = self.builder.extract_element, self.columns
        return [
            [take(self.lanes, _LANE(r * width + c)) for c in range(width)] for r in range(self.rows)
        ]


def instruction(returns: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *operands)` into a function that kernels can call.

    `returns` is None, a scalar type, or a function from the operands' types to a tile's shape.
    """
    return lambda emit: Instruction(emit, returns)


def call_intrinsic(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    prototype = ir.FunctionType(returns, [each.type for each in values])
    function = builder.module.globals.get(name) or ir.Function(builder.module, prototype, name)
    return builder.call(function, values)


def _alike(tile: Any, *_: Any) -> tuple[int, int]:
    return tile.rows, tile.columns


def address(builder: Any, data: Any, at: Any, width: int) -> Any:
    vector = ir.VectorType(data.type.pointee, width)
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _read(builder: Any, data: Any, at: Any, width: int) -> Any:
    value = builder.load(address(builder, data, at, width), align=4)
    value = _pick(builder, value, range(width))
    is_single = isinstance(data.type.pointee, ir.FloatType)
    return builder.fpext(value, _vector(width)) if is_single else value


def _write(builder: Any, data: Any, at: Any, value: Any, width: int) -> None:
    if isinstance(data.type.pointee, ir.FloatType):
        value = builder.fptrunc(value, ir.VectorType(ir.FloatType(), value.type.count))
    value = _pick(builder, value, range(width), width)
    builder.store(value, address(builder, data, at, width), align=4)


def _build(builder: Any, rows: list[list[Any]]) -> Any:
    lanes = [value for row in rows for value in row]
    result = ir.Constant(_vector(len(lanes)), None)
    for place, value in enumerate(lanes):
        result = builder.insert_element(result, value, _LANE(place))
    return result


def _total(builder: Any, values: Iterable[Any]) -> Any:
    first, *rest = values
    for value in rest:
        first = builder.fadd(first, value, flags=_FUSED)
    return first


@instruction(lambda rows, columns: (len(rows), len(columns)))
def zeros(builder: Any, rows: int, columns: int) -> Tile:
    return ir.Constant(_vector(rows * columns), None)


@instruction(lambda b: (len(b), len(b)))
def identity(builder: Any, b: int) -> Tile:
    return _build(builder, [[_DOUBLE(float(r == c)) for c in range(b)] for r in range(b)])


@instruction(lambda data, at, rows, columns: (len(rows), len(columns)))
def load(builder: Any, data: Any, at: Any, rows: int, columns: int) -> Tile:
    return _read(builder, data, builder.mul(at, at.type(rows * columns)), rows * columns)


@instruction(None)
def store(builder: Any, data: Any, at: Any, tile: Tile) -> None:
    width = tile.rows * tile.columns
    _write(builder, data, builder.mul(at, at.type(width)), tile.lanes, width)


@instruction(None)
def accumulate(builder: Any, data: Any, at: Any, tile: Tile) -> None:
    width = tile.rows * tile.columns
    at = builder.mul(at, at.type(width))
    _write(builder, data, at, builder.fadd(_read(builder, data, at, width), tile.lanes), width)


@instruction(lambda data, at, stride, rows, columns: (len(rows), len(columns)))
def load_strided(builder: Any, data: Any, at: Any, stride: Any, rows: int, columns: int) -> Tile:
    """A tile inside a larger matrix. `at` and `stride` count numbers, not tiles."""
    starts = (builder.add(at, builder.mul(stride, at.type(r))) for r in range(rows))
    return _join(
        builder, [_read(builder, data, each, columns) for each in starts], columns, rows * columns
    )


@instruction(None)
def store_strided(builder: Any, data: Any, at: Any, stride: Any, tile: Tile) -> None:
    for r, row in enumerate(tile.split()):
        _write(builder, data, builder.add(at, builder.mul(stride, at.type(r))), row, tile.columns)


@instruction(float)
def entry(builder: Any, tile: Tile, row: Any, column: Any) -> Any:
    place = builder.add(builder.mul(row, row.type(tile.columns)), column)
    return builder.extract_element(tile.lanes, place)


@instruction(lambda tile: (tile.columns, tile.rows))
def transpose(builder: Any, tile: Tile) -> Tile:
    return tile.pick(r * tile.columns + c for c in range(tile.columns) for r in range(tile.rows))


@instruction(float)
def trace(builder: Any, tile: Tile) -> Any:
    return _total(builder, (row[r] for r, row in enumerate(tile.entries())))


@instruction(float)
def inner(builder: Any, a: Tile, b: Tile) -> Any:
    """The sum of the products of the entries."""
    products = _Value(builder, builder.fmul(a.lanes, b.lanes), 1, a.rows * a.columns)
    return _total(builder, products.entries()[0])


@instruction(lambda column: (column.rows, column.rows))
def diagonal_of(builder: Any, column: Tile) -> Tile:
    values, span = column.entries(), range(column.rows)
    return _build(builder, [[values[r][0] if r == c else _DOUBLE(0) for c in span] for r in span])


@instruction(_alike)
def cholesky(builder: Any, tile: Tile) -> Tile:
    """The lower factor, from the upper triangle. A negative pivot leaves NaN."""
    given, b = tile.entries(), tile.rows
    lower = [[_DOUBLE(0)] * b for _ in range(b)]
    for c in range(b):
        for r in range(c, b):
            value = given[c][r]
            for k in range(c):
                value = builder.fsub(value, builder.fmul(lower[r][k], lower[c][k]))
            if r > c:
                lower[r][c] = builder.fdiv(value, lower[c][c])
            else:
                lower[r][c] = call_intrinsic(builder, "llvm.sqrt.f64", _DOUBLE, value)
    return _build(builder, lower)


@instruction(_alike)
def invert_lower(builder: Any, tile: Tile) -> Tile:
    """The inverse of the lower triangle."""
    lower, b = tile.entries(), tile.rows
    inverse = [[_DOUBLE(0)] * b for _ in range(b)]
    for r in range(b):
        inverse[r][r] = builder.fdiv(_DOUBLE(1), lower[r][r])
        for c in range(r):
            total = _total(builder, (builder.fmul(lower[r][k], inverse[k][c]) for k in range(c, r)))
            inverse[r][c] = builder.fneg(builder.fmul(total, inverse[r][r]))
    return _build(builder, inverse)


@instruction(bool)
def pivots_exceed(builder: Any, lower: Tile, floor: Tile) -> Any:
    """Whether each squared diagonal entry is above its row of `floor`. NaN is not."""
    result = ir.IntType(1)(1)
    for r, (row, (least,)) in enumerate(zip(lower.entries(), floor.entries(), strict=True)):
        above = builder.fcmp_ordered(">", builder.fmul(row[r], row[r]), least)
        result = builder.and_(result, above)
    return result


def _product(builder: Any, a: Tile, b: Tile) -> Tile:
    places = [(r, c) for r in range(a.rows) for c in range(b.columns)]
    terms = (
        builder.fmul(
            a.pick(r * a.columns + k for r, _ in places),
            b.pick(k * b.columns + c for _, c in places),
            flags=_FUSED,
        )
        for k in range(a.columns)
    )
    return _total(builder, terms)


@instruction(lambda a, x: (a.rows, a.columns if x.columns == 1 else x.columns))
def terms(builder: Any, a: Tile, x: Tile) -> Tile:
    """`a @ x` for a loop to add up and `summed` to finish, so that it needs no sums of lanes."""
    if x.columns > 1:
        return _product(builder, a, x)
    return builder.fmul(a.lanes, x.pick(list(range(a.columns)) * a.rows), flags=_FUSED)


@instruction(lambda total, k: (total.rows, len(k)))
def summed(builder: Any, total: Tile, k: int) -> Tile:
    if k > 1:
        return total.lanes
    while total.columns % 2 == 0:  # halving takes fewer shuffles
        half, starts = total.columns // 2, range(0, total.rows * total.columns, total.columns)
        low, high = (total.pick(s + o + c for s in starts for c in range(half)) for o in (0, half))
        total = _Value(builder, builder.fadd(low, high), total.rows, half)
    width = total.columns
    return _total(builder, (total.pick(range(c, total.rows * width, width)) for c in range(width)))


@instruction(int)
def index_at(builder: Any, data: Any, at: Any) -> Any:
    """`data[at]` of an integer array, without numba's test for a negative `at`.

    It passes through empty assembly, which keeps LLVM from unrolling the loop. Loops over lists
    are short and of uneven length, so that unrolling only adds branches that are mispredicted.
    """
    value = builder.load(builder.gep(data, [at]))
    value = value if value.type == at.type else builder.sext(value, at.type)
    same = builder.asm(ir.FunctionType(at.type, [at.type]), "", "=r,0", [value], False)
    for attribute in ("readnone", "nounwind"):
        same.attributes.add(attribute)
    return same


@instruction(None)
def prefetch(builder: Any, data: Any, at: Any, count: int) -> None:
    """Ask the cache for `count` cache lines from the number `at`. Any address is harmless."""
    byte = ir.IntType(8).as_pointer()
    prototype = ir.FunctionType(ir.VoidType(), [byte, _LANE, _LANE, _LANE])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], prototype)
    start = builder.bitcast(builder.gep(data, [at]), byte)
    for line in range(count):
        builder.call(hint, [builder.gep(start, [_LANE(64 * line)]), _LANE(0), _LANE(3), _LANE(1)])


def _scaled(builder: Any, tile: Tile, factor: Any) -> Tile:
    single = _Value(builder, _build(builder, [[factor]]), 1, 1)
    return builder.fmul(tile.lanes, single.pick([0] * (tile.rows * tile.columns)), flags=_FUSED)


# The operation; whether its second operand is a number; the result's shape; and what to emit.
OPERATORS = (
    (operator.add, False, _alike, lambda to, a, b: to.fadd(a.lanes, b.lanes, flags=_FUSED)),
    (operator.sub, False, _alike, lambda to, a, b: to.fsub(a.lanes, b.lanes, flags=_FUSED)),
    (operator.mul, True, _alike, _scaled),
    (operator.matmul, False, lambda a, b: (a.rows, b.columns), _product),
)
