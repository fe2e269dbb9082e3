"""Arrays for `lanes`: whole sets of lanes long, and starting on a cache line."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

from analysis._jit.kernels.lanes import COMPLEX, REAL, WIDTH
from analysis.numerics import RealArray

#: An array of lanes, which exists only inside compiled code.
LanesArray: TypeAlias = Any
_LINE_BYTES = 64


@register_jitable  # type: ignore[untyped-decorator]
def whole(count: int) -> int:
    """Rounded up to whole sets of lanes."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


def padded(values: RealArray, axes: int = 2) -> RealArray:
    """A copy for compiled code, with zeros that make its last axes `whole`."""
    shape = (*values.shape[:-axes], *map(whole, values.shape[-axes:]))
    room = np.zeros(int(np.prod(shape)) + WIDTH)
    start = -room.ctypes.data % _LINE_BYTES // room.itemsize
    copy = room[start : start - WIDTH].reshape(shape)
    copy[tuple(map(slice, values.shape))] = values
    return copy


def _array_of(item: Any, dimensions: int) -> Any:
    # numba is not told of the alignment, so that any array may be viewed as lanes.
    return types.Array(item, dimensions, "C", aligned=item == types.float64)


def _item_bytes(context: Any, kind: Any) -> Any:
    return context.get_constant(
        types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype))
    )


def _assembled(context: Any, builder: Any, kind: Any, shape: Any, data: Any, owner: Any) -> Any:
    array, strides = context.make_array(kind)(context, builder), [_item_bytes(context, kind)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(
        array, builder.bitcast(data, array.data.type), shape, strides, strides[-1], owner
    )
    return array._getvalue()


def _allocator(item: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        shape = cgutils.unpack_tuple(builder, values[0]) if kind.ndim > 1 else list(values)
        size = _item_bytes(context, kind)
        for length in shape:
            size = builder.mul(size, length)
        owner = context.nrt.meminfo_alloc_aligned(builder, size, _LINE_BYTES)
        data = context.nrt.meminfo_data(builder, owner)
        cgutils.memset(builder, data, size, 0)
        return _assembled(context, builder, kind, shape, data, owner)

    def typed(context: Any, shape: Any) -> Any:
        if isinstance(shape, types.Integer):
            return _array_of(item, 1)(types.intp), lower
        return _array_of(item, len(shape))(types.UniTuple(types.intp, len(shape))), lower

    return intrinsic(typed)


def _viewer(item: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        source = context.make_array(signature.args[0])(context, builder, values[0])
        *shape, last = cgutils.unpack_tuple(builder, source.shape)
        row_bytes = builder.mul(last, _item_bytes(context, signature.args[0]))
        shape.append(builder.udiv(row_bytes, _item_bytes(context, kind)))
        context.nrt.incref(builder, signature.args[0], values[0])
        return _assembled(context, builder, kind, shape, source.data, source.meminfo)

    def typed(context: Any, array: Any) -> Any:
        return (_array_of(item, array.ndim)(array), lower) if array.layout == "C" else None

    return intrinsic(typed)


#: Like numpy.zeros: of floats, of real lanes and of complex lanes.
zeros: Callable[[Any], RealArray] = _allocator(types.float64)
zero_lanes: Callable[[Any], LanesArray] = _allocator(REAL)
zero_complex_lanes: Callable[[Any], LanesArray] = _allocator(COMPLEX)
#: The same memory, with the last axis read as real lanes, as complex lanes or as floats.
as_lanes: Callable[[Any], LanesArray] = _viewer(REAL)
as_complex_lanes: Callable[[Any], LanesArray] = _viewer(COMPLEX)
as_floats: Callable[[Any], RealArray] = _viewer(types.float64)
