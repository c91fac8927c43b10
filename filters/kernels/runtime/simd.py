"""Eight floats that a kernel works on at once: one number of eight particles, or of eight scenarios.

Numba vectorises only long, plain loops. This gives it a type that is a machine vector outright, with the usual
arithmetic, so a kernel reads as if for one particle. A comparison gives a `Mask`, for `where` and `anywhere`.
Working arrays have a last axis of `WIDTH`, and `get` and `put` count their rows as if the rest were flat.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
# Neither exists outside compiled code.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_SINGLES, _DOUBLES, _WORDS, _BITS = (
    ir.VectorType(each, WIDTH) for each in (ir.FloatType(), ir.DoubleType(), ir.IntType(64), ir.IntType(1))
)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        super().__init__(name)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _DOUBLES if kind.name == "Lanes" else _BITS)


_LANES, _MASK = _Vector("Lanes"), _Vector("Mask")


def _splat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """`emit(builder, *vectors)` makes the code. A number stands for the same in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        vectors = [
            value
            if isinstance(kind, _Vector)
            else _splat(builder, context.cast(builder, value, kind, types.float64))
            for value, kind in pairs
        ]
        return emit(builder, *vectors)

    return lower


def _binary(
    functions: list[Any], emit: Callable[..., Any], given: _Vector = _LANES, result: _Vector = _LANES
) -> None:
    def typer(left: Any, right: Any) -> Any:
        fit = all(each == given or isinstance(each, types.Number) for each in (left, right))
        return result if fit and given in (left, right) else None

    for function in functions:
        type_callable(function)(lambda context: typer)
        for kinds in ((given, given), (given, types.Number), (types.Number, given)):
            lower_builtin(function, *kinds)(_lowering(emit))


_FUSE = ("contract",)
_binary([operator.add, operator.iadd], lambda code, a, b: code.fadd(a, b, flags=_FUSE))
_binary([operator.sub, operator.isub], lambda code, a, b: code.fsub(a, b, flags=_FUSE))
_binary([operator.mul, operator.imul], lambda code, a, b: code.fmul(a, b, flags=_FUSE))
_binary([operator.truediv, operator.itruediv], lambda code, a, b: code.fdiv(a, b))
_binary([operator.lt], lambda code, a, b: code.fcmp_ordered("<", a, b), result=_MASK)
_binary([operator.gt], lambda code, a, b: code.fcmp_ordered(">", a, b), result=_MASK)
_binary([operator.and_, operator.iand], lambda code, a, b: code.and_(a, b), _MASK, _MASK)
_binary([operator.or_, operator.ior], lambda code, a, b: code.or_(a, b), _MASK, _MASK)
for _function, _kind, _emit in (
    (operator.neg, _LANES, ir.IRBuilder.fneg),
    (operator.invert, _MASK, ir.IRBuilder.not_),
):
    type_callable(_function)(lambda context, kind=_kind: lambda value: kind if value == kind else None)
    lower_builtin(_function, _kind)(_lowering(_emit))


def _words(value: int) -> Any:
    return _WORDS([value] * WIDTH)


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _DOUBLES.as_pointer()), [values[1]])


@intrinsic
def get(typing: Any, array: Any, row: Any) -> Any:
    return _LANES(array, types.intp), lambda *site: site[1].load(_row(*site), align=8)


@intrinsic
def put(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), lower


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Each round swaps the off-diagonal quarters of ever larger squares."""
    for half in (1 << level for level in range(WIDTH.bit_length() - 1)):
        low = [k + (WIDTH - half) * bool(k & half) for k in range(WIDTH)]
        masks = [ir.VectorType(ir.IntType(32), WIDTH)([k + shift for k in low]) for shift in (0, half)]
        vectors = [
            builder.shuffle_vector(vectors[k & ~half], vectors[k | half], masks[bool(k & half)])
            for k in range(WIDTH)
        ]
    return vectors


def _turning(inwards: bool) -> Callable[..., Any]:
    def lower(context: Any, code: Any, signature: Any, values: Any) -> Any:
        table, particles, work = (
            context.make_array(kind)(context, code, value)
            for kind, value in zip(signature.args[:3], values, strict=False)
        )
        column, width = values[3], code.extract_value(table.shape, 1)
        is_single = signature.args[0].dtype == types.float32
        stored = _SINGLES if is_single else _DOUBLES
        rows, columns = [], []
        for k in map(column.type, range(WIDTH)):
            start = code.add(code.mul(code.load(code.gep(particles.data, [k])), width), column)
            rows.append(code.bitcast(code.gep(table.data, [start]), stored.as_pointer()))
            columns.append(code.gep(code.bitcast(work.data, _DOUBLES.as_pointer()), [code.add(column, k)]))
        sources, targets = (rows, columns) if inwards else (columns, rows)
        vectors = [code.load(each, align=4) for each in sources]
        if is_single and not inwards:
            vectors = [code.fptrunc(each, _SINGLES) for each in vectors]
        for vector, target in zip(_transposed(code, vectors), targets, strict=True):
            code.store(code.fpext(vector, _DOUBLES) if is_single and inwards else vector, target, align=4)
        return context.get_dummy_value()

    return lower


@intrinsic
def turn_in(typing: Any, table: Any, particles: Any, work: Any, column: Any) -> Any:
    """Copy `WIDTH` columns of some particles' rows, in a C-ordered table, to the same rows of a working array."""
    return (types.none(table, particles, work, types.intp), _turning(True)) if table.is_c_contig else None


@intrinsic
def turn_out(typing: Any, table: Any, particles: Any, work: Any, column: Any) -> Any:
    return (types.none(table, particles, work, types.intp), _turning(False)) if table.is_c_contig else None


@intrinsic
def with_lane(typing: Any, value: Any, position: Any, number: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return _LANES(_LANES, types.intp, types.float64), lower


@intrinsic
def same(typing: Any, number: Any) -> Any:
    return _LANES(types.float64), _lowering(lambda code, value: value)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return _LANES(_MASK, chosen, other), _lowering(lambda code, *vectors: code.select(*vectors))


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return types.boolean(_MASK), _lowering(
        lambda code, mask: code.icmp_unsigned("!=", code.bitcast(mask, bits), bits(0))
    )


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    def emit(code: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return code.call(
            cgutils.get_or_insert_function(code.module, kind, f"llvm.sqrt.v{WIDTH}f64"), [vector]
        )

    return _LANES(_LANES), _lowering(emit)


@intrinsic
def shifted_up(typing: Any, value: Any) -> Any:
    """The float whose sign and exponent are the lowest twelve bits of this one."""
    return _LANES(_LANES), _lowering(
        lambda code, x: code.bitcast(code.shl(code.bitcast(x, _WORDS), _words(52)), _DOUBLES)
    )


@intrinsic
def exponent_bits(typing: Any, value: Any) -> Any:
    """2⁵² plus the biased exponent of a positive float."""

    def emit(code: Any, vector: Any) -> Any:
        return code.bitcast(
            code.or_(code.lshr(code.bitcast(vector, _WORDS), _words(52)), _words(1075 << 52)), _DOUBLES
        )

    return _LANES(_LANES), _lowering(emit)


@intrinsic
def scrambled(typing: Any, counter: Any, stride: Any) -> Any:
    """SplitMix64's next `WIDTH` outputs after a counter, as floats from 1 up to 2."""

    def lower(context: Any, code: Any, signature: Any, values: Any) -> Any:
        steps = code.mul(_splat(code, values[1]), _WORDS(list(range(1, WIDTH + 1))))
        bits = code.add(_splat(code, values[0]), steps)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = code.mul(code.xor(bits, code.lshr(bits, _words(shift))), _words(factor))
        return code.bitcast(code.or_(code.lshr(bits, _words(12)), _words(1023 << 52)), _DOUBLES)

    return _LANES(types.uint64, types.uint64), lower
