"""Sixteen floats as one value of a kernel, which makes its loop vectorised by construction.

LLVM gives up on a loop that touches many arrays, since it cannot prove that they do not overlap.
Lanes take arithmetic, `<`, `>` and the NumPy functions in `_OPERATIONS`; a number beside them
counts as float32. Each processor's back end maps them onto the registers that it has.
Matrix products need many sums in registers at once, and so take eight floats at a time.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH, NARROW = 16, 8
_FLOATS, _INTEGERS, _BITS = (
    ir.VectorType(element, WIDTH) for element in (ir.FloatType(), ir.IntType(32), ir.IntType(1))
)
#: What an intrinsic returns for the types of its arguments: its signature, and how to build it.
Typed = tuple[Any, Callable[..., Any]]
intrinsic: Callable[..., Any] = extending.intrinsic


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.width = width


class Mask(types.Type):
    pass


LANES, MASK = Lanes(WIDTH), Mask("Mask")


def _floats(kind: Lanes) -> Any:
    return ir.VectorType(ir.FloatType(), kind.width)


def _lanes_among(kinds: Any) -> Lanes:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), LANES)


@register_model(Lanes)
@register_model(Mask)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, _floats(kind) if isinstance(kind, Lanes) else _BITS)


def _spread(context: Any, builder: Any, value: Any, kind: types.Type, to: Lanes = LANES) -> Any:
    if isinstance(kind, Lanes | Mask):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_floats(to)(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), to.width)(0))


def _arithmetic(name: str, builder: Any, *operands: Any) -> Any:
    return getattr(builder, name)(*operands, flags=("contract",))


def _builtin(name: str, builder: Any, *operands: Any) -> Any:
    floats = operands[0].type
    kind, name = ir.FunctionType(floats, [floats] * len(operands)), f"{name}.v{floats.count}f32"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), operands
    )


def _compared(relation: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered(relation, a, b)


def _extreme(relation: str, builder: Any, a: Any, b: Any) -> Any:
    """NaN in `a` stays, so that a diverged run is seen."""
    return builder.select(builder.fcmp_ordered(relation, b, a), b, a)


def _exp(builder: Any, x: Any) -> Any:
    """2ⁿ · eʳ with |r| ≤ ln 2 / 2, for |x| < 87. LLVM's own would go lane by lane."""
    add, times = (partial(_arithmetic, name, builder) for name in ("fadd", "fmul"))
    n = _builtin("rint", builder, times(x, _FLOATS(1 / math.log(2))))
    r = add(x, times(n, _FLOATS(-math.log(2))))
    series = _FLOATS(0.0)
    for power in reversed(range(8)):
        series = add(times(series, r), _FLOATS(1 / math.factorial(power)))
    exponent = builder.add(builder.fptosi(n, _INTEGERS), _INTEGERS(127))
    return times(series, builder.bitcast(builder.shl(exponent, _INTEGERS(23)), _FLOATS))


#: Function: (number of operands, how to build it).
_OPERATIONS: dict[Any, tuple[int, Callable[..., Any]]] = {
    operator.add: (2, partial(_arithmetic, "fadd")),
    operator.sub: (2, partial(_arithmetic, "fsub")),
    operator.mul: (2, partial(_arithmetic, "fmul")),
    operator.truediv: (2, partial(_arithmetic, "fdiv")),
    operator.neg: (1, partial(_arithmetic, "fneg")),
    operator.lt: (2, partial(_compared, "<")),
    operator.gt: (2, partial(_compared, ">")),
    np.minimum: (2, partial(_extreme, "<")),
    np.maximum: (2, partial(_extreme, ">")),
    np.square: (1, lambda builder, a: _arithmetic("fmul", builder, a, a)),
    np.abs: (1, partial(_builtin, "fabs")),
    np.sqrt: (1, partial(_builtin, "sqrt")),
    np.copysign: (2, partial(_builtin, "copysign")),
    np.exp: (1, _exp),
    np.where: (3, lambda builder, *operands: builder.select(*operands)),
}


def _teach(function: Any, count: int, build: Callable[..., Any]) -> None:
    def typed(*kinds: types.Type) -> types.Type | None:
        if not any(isinstance(kind, Lanes | Mask) for kind in kinds):
            return None
        return MASK if function in (operator.lt, operator.gt) else _lanes_among(kinds)

    # Numba reads the number of operands from the typer's signature.
    typers = (lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c))
    type_callable(function)(lambda context: typers[count - 1])

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        spread = partial(_spread, context, builder, to=_lanes_among(signature.args))
        return build(builder, *map(spread, operands, signature.args))

    for kinds in product((Lanes, Mask, types.Number), repeat=count):
        if set(kinds) != {types.Number}:
            lower_builtin(function, *kinds)(lower)


for _function, _operation in _OPERATIONS.items():
    _teach(_function, *_operation)


@intrinsic
def filled(typing: Any, number: Any) -> Typed:
    """The number in every lane."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _spread(context, builder, given[0], number)

    return LANES(number), build


@intrinsic
def shifted(typing: Any, earlier: Any, later: Any) -> Typed:
    """The left neighbours of the lanes of `later`, which follow those of `earlier` in a row."""
    order = _INTEGERS(list(range(WIDTH - 1, 2 * WIDTH - 1)))

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.shuffle_vector(*given, order)

    return LANES(earlier, later), build


@intrinsic
def total(typing: Any, lanes: Any) -> Typed:
    """The sum of the lanes, in float64."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        result = ir.DoubleType()(0)
        for lane in range(WIDTH):
            value = builder.extract_element(given[0], ir.IntType(32)(lane))
            result = builder.fadd(result, builder.fpext(value, result.type))
        return result

    return types.float64(lanes), build


class _Place:
    """The lanes of a float32 array from an index on. Its last axis must be contiguous."""

    def __init__(self, context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> None:
        array = context.make_array(kinds[0])(context, builder, array)
        parts = zip(cgutils.unpack_tuple(builder, index), kinds[1], strict=True)
        index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
        first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
        self.builder, self.address = builder, builder.bitcast(first, _FLOATS.as_pointer())
        self.left = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], index[-1])

    def load(self, lined: bool) -> Any:
        builder = self.builder
        if lined:
            return builder.load(self.address, align=4)
        value, spare = (cgutils.alloca_once(builder, _FLOATS) for _ in range(2))
        with self._whole_or_part() as (whole, part):
            with whole:
                builder.store(self.load(lined=True), value)
            with part:
                builder.store(_FLOATS(0.0), spare)
                cgutils.raw_memcpy(builder, spare, self.address, self.left, 4)
                builder.store(builder.load(spare), value)
        return builder.load(value)

    def store(self, value: Any, lined: bool) -> None:
        builder = self.builder
        if lined:
            builder.store(value, self.address, align=4)
            return
        spare = cgutils.alloca_once(builder, _FLOATS)
        with self._whole_or_part() as (whole, part):
            with whole:
                self.store(value, lined=True)
            with part:
                builder.store(value, spare)
                cgutils.raw_memcpy(builder, self.address, spare, self.left, 4)

    def _whole_or_part(self) -> Any:
        enough = self.builder.icmp_signed(">=", self.left, self.left.type(WIDTH))
        return self.builder.if_else(enough, likely=True)


def _access(lined: bool) -> tuple[Any, Any]:
    def load(typing: Any, array: Any, index: Any) -> Typed:
        def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            return _Place(context, builder, signature.args, *given).load(lined)

        return LANES(array, index), build

    def store(typing: Any, array: Any, index: Any, value: Any) -> Typed:
        def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
            _Place(context, builder, signature.args, *given[:2]).store(given[2], lined)

        return types.void(array, index, value), build

    return intrinsic(load), intrinsic(store)


#: `load(array, index)` and `store(array, index, lanes)`; beyond the row, lanes read as 0.
load, store = _access(lined=False)
#: The same without the check, for rows that have a line to spare.
load_lined, store_lined = _access(lined=True)


def _narrow_address(context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, array).data
    first = builder.gep(data, [context.cast(builder, index, kinds[1], types.intp)], inbounds=True)
    return builder.bitcast(first, _floats(Lanes(NARROW)).as_pointer())


@intrinsic
def load_narrow(typing: Any, array: Any, index: Any) -> Typed:
    """NARROW lanes of a contiguous array, from a flat index on. Nothing is checked."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_narrow_address(context, builder, signature.args, *given), align=4)

    return Lanes(NARROW)(array, index), build


@intrinsic
def store_narrow(typing: Any, array: Any, index: Any, value: Any) -> Typed:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        address = _narrow_address(context, builder, signature.args, *given[:2])
        builder.store(_spread(context, builder, given[2], value, Lanes(NARROW)), address, align=4)

    return types.void(array, index, value), build


@intrinsic
def by_bits(typing: Any, a: Any, b: Any) -> Typed:
    """The lesser and the greater of each pair of lanes, with their bits read as integers."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        x, y = (builder.bitcast(each, ir.VectorType(ir.IntType(32), a.width)) for each in given)
        pair = (builder.select(builder.icmp_signed(order, x, y), x, y) for order in "<>")
        return context.make_tuple(
            builder, signature.return_type, [builder.bitcast(each, _floats(a)) for each in pair]
        )

    return types.UniTuple(a, 2)(a, b), build


@intrinsic
def load_each(typing: Any, arrays: Any, index: Any) -> Typed:
    """`load` from every array of a tuple."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [
            _Place(context, builder, (kind, index), array, given[1]).load(lined=False)
            for kind, array in zip(arrays, cgutils.unpack_tuple(builder, given[0]), strict=True)
        ]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(LANES, len(arrays))(arrays, index), build


@intrinsic
def as_tuple(typing: Any, values: Any) -> Typed:
    """A tuple of lanes from lanes, or from a tuple of lanes and numbers."""
    kinds = [values] if values == LANES else list(values)

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        parts = given if values == LANES else cgutils.unpack_tuple(builder, given[0])
        spread = list(map(partial(_spread, context, builder), parts, kinds))
        return context.make_tuple(builder, signature.return_type, spread)

    return types.UniTuple(LANES, len(kinds))(values), build
