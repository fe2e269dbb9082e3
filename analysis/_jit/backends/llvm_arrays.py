"""This module teaches numba to allocate and view the arrays that `kernels.storage` describes."""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from analysis._jit.backends import LINE_BYTES
from analysis._jit.backends.llvm_lanes import COMPLEX, REAL


def _array_of(item: Any, dimensions: int) -> Any:
    # numba is not told of the alignment, so that any array may be viewed as lanes.
    return types.Array(item, dimensions, "C", aligned=item == types.float64)


def _item_bytes(context: Any, kind: Any) -> Any:
    return context.get_constant(
        types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype))
    )


def _assembled(context: Any, builder: Any, kind: Any, shape: Any, data: Any, owner: Any) -> Any:
    """Emit a contiguous array of that shape on `data`, whose memory `owner` keeps alive."""
    array, strides = context.make_array(kind)(context, builder), [_item_bytes(context, kind)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(
        array, builder.bitcast(data, array.data.type), shape, strides, strides[-1], owner
    )
    return array._getvalue()


def _allocator(item: Any) -> Any:
    """Return a function like numpy.zeros, for aligned arrays of that item type."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        shape = cgutils.unpack_tuple(builder, values[0]) if kind.ndim > 1 else list(values)
        size = _item_bytes(context, kind)
        for length in shape:
            size = builder.mul(size, length)
        owner = context.nrt.meminfo_alloc_aligned(builder, size, LINE_BYTES)
        data = context.nrt.meminfo_data(builder, owner)
        cgutils.memset(builder, data, size, 0)
        return _assembled(context, builder, kind, shape, data, owner)

    def typed(context: Any, shape: Any) -> Any:
        if isinstance(shape, types.Integer):
            return _array_of(item, 1)(types.intp), lower
        return _array_of(item, len(shape))(types.UniTuple(types.intp, len(shape))), lower

    return intrinsic(typed)


def _viewer(item: Any) -> Any:
    """Return a function that reads an array's last axis as that item type, without a copy."""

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


zeros = _allocator(types.float64)
zero_lanes = _allocator(REAL)
zero_complex_lanes = _allocator(COMPLEX)
as_lanes = _viewer(REAL)
as_complex_lanes = _viewer(COMPLEX)
as_floats = _viewer(types.float64)
