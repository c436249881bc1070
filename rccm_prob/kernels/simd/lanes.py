"""A value that holds one number from each of 16 subjects, and is computed on with SIMD.

Small matrices are too short to vectorise, so they are stored with subjects on the fastest
axis: a *block* is a (p, p, 16) array. For large matrices a block is one (p, p) array. The
functions here accept both, so that one kernel source compiles for either layout: `get(block,
i, j)` is a lane in the first and a float in the second.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

# An intrinsic is not called with the arguments that it is defined with, which misleads mypy.
intrinsic: Callable[..., Any] = extending.intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class LaneType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lane")


_LANE = LaneType()


@register_model(LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _common(kinds: Any) -> Any:
    if all(kind in (_LANE, types.float64) for kind in kinds):
        return _LANE if _LANE in kinds else types.float64
    return None


def _call(builder: Any, name: str, value: Any) -> Any:
    suffix = f"v{LANES}f64" if value.type == _VECTOR else "f64"
    prototype = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}")
    return builder.call(function, [value])


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _type(_context: Any) -> Any:
        return lambda a, b: _LANE if _common((a, b)) == _LANE else None

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        operands = [_spread(builder, value) for value in values]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for kinds in product((LaneType, types.Float), repeat=2):
        if LaneType in kinds:
            lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _elementwise(build: Callable[..., Any], reduces: bool = False) -> Any:
    def generate(_context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        values = cgutils.unpack_tuple(builder, packed[0])
        if _LANE in signature.args[0]:
            values = [_spread(builder, value) for value in values]
        return build(builder, *values)

    def function(_context: Any, *kinds: Any) -> Any:
        if (result := _common(kinds)) is None:
            return None
        result = types.float64 if reduces else result
        return result(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(function)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _fold(builder: Any, value: Any, combine: Callable[..., Any]) -> Any:
    if value.type != _VECTOR:
        return value
    width = LANES
    while width > 1:
        width //= 2
        masks = [ir.VectorType(_INDEX, width)([*range(at, at + width)]) for at in (0, width)]
        value = combine(builder, *(builder.shuffle_vector(value, value, mask) for mask in masks))
    return builder.extract_element(value, _INDEX(0))


magnitude = _elementwise(lambda builder, x: _call(builder, "fabs", x))
root = _elementwise(lambda builder, x: _call(builder, "sqrt", x))
log = _elementwise(lambda builder, x: _call(builder, "log", x))
larger = _elementwise(_larger)
"""The larger of two values, and the second where either is NaN."""
smaller = _elementwise(_smaller)
clip = _elementwise(lambda b, x, bound: _smaller(b, bound, _larger(b, b.fneg(bound), x)))
"""x within ±bound; NaN stays NaN."""
if_positive = _elementwise(
    lambda b, test, yes, no: b.select(b.fcmp_ordered(">", test, test.type(None)), yes, no)
)
if_nan = _elementwise(
    lambda b, test, yes, no: b.select(b.fcmp_unordered("uno", test, test), yes, no)
)
like = _elementwise(lambda _builder, _example, value: value)
"""`value` as the same kind as the example."""
across_max = _elementwise(lambda builder, x: _fold(builder, x, _larger), reduces=True)
across_sum = _elementwise(lambda builder, x: _fold(builder, x, ir.IRBuilder.fadd), reduces=True)


def _address(context: Any, builder: Any, kind: Any, array: Any, indices: Any, wide: bool) -> Any:
    parts = context.make_array(kind)(context, builder, array)
    shape = cgutils.unpack_tuple(builder, parts.shape)
    offset = indices[0]
    for index, size in zip(indices[1:], shape[1:], strict=False):
        offset = builder.add(builder.mul(offset, size), index)
    data = builder.bitcast(parts.data, _VECTOR.as_pointer()) if wide else parts.data
    return builder.gep(data, [offset], inbounds=True)


def _is_wide(array: Any, n_indices: int) -> bool:
    if array.layout != "C" or array.dtype != types.float64 or array.ndim - n_indices not in (0, 1):
        raise TypeError(f"cannot index {array} with {n_indices} indices")
    return bool(array.ndim > n_indices)


@intrinsic
def get(_context: Any, array: Any, *indices: Any) -> Any:
    """`array[indices]`: a lane if that leaves an axis, else a float. No negative indices."""
    wide = _is_wide(array, len(indices))

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        at = cgutils.unpack_tuple(builder, values[1])
        return builder.load(_address(context, builder, array, values[0], at, wide), align=8)

    result = _LANE if wide else types.float64
    return result(array, types.StarArgTuple.from_types(indices)), generate


@intrinsic
def put(_context: Any, array: Any, *indices_and_value: Any) -> Any:
    """`array[indices] = value`."""
    wide = _is_wide(array, len(indices_and_value) - 1)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        *at, value = cgutils.unpack_tuple(builder, values[1])
        address = _address(context, builder, array, values[0], at, wide)
        builder.store(_spread(builder, value) if wide else value, address, align=8)

    return types.void(array, types.StarArgTuple.from_types(indices_and_value)), generate


@intrinsic
def read(_context: Any, per_subject: Any, number: Any, block: Any) -> Any:
    """The entries of a flat per-subject array for block `number`, laid out as `block` is."""
    wide = _is_wide(block, 2)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = _address(context, builder, per_subject, values[0], [values[1]], wide)
        return builder.load(address, align=8)

    return (_LANE if wide else types.float64)(per_subject, number, block), generate


@intrinsic
def write(_context: Any, per_subject: Any, number: Any, value: Any) -> Any:
    """The inverse of `read`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        address = _address(context, builder, per_subject, values[0], [values[1]], value == _LANE)
        builder.store(values[2], address, align=8)

    return types.void(per_subject, number, value), generate
