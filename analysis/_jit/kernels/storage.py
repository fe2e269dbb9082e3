"""Arrays for `lanes` are whole sets of lanes long, and start on a cache line."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numba.extending import register_jitable

from analysis._jit.backends import LINE_BYTES, WIDTH, llvm_arrays, numpy_lanes
from analysis._jit.decorators import INTERPRETED
from analysis.numerics import RealArray

#: An array of lanes, which exists only inside compiled code.
LanesArray: TypeAlias = Any
_backend: Any = numpy_lanes if INTERPRETED else llvm_arrays

#: These are like numpy.zeros: of floats, of real lanes and of complex lanes.
zeros: Callable[[Any], RealArray] = _backend.zeros
zero_lanes: Callable[[Any], LanesArray] = _backend.zero_lanes
zero_complex_lanes: Callable[[Any], LanesArray] = _backend.zero_complex_lanes
#: These give the same memory, with the last axis read as real lanes, complex lanes or floats.
as_lanes: Callable[[Any], LanesArray] = _backend.as_lanes
as_complex_lanes: Callable[[Any], LanesArray] = _backend.as_complex_lanes
as_floats: Callable[[Any], RealArray] = _backend.as_floats


@register_jitable  # type: ignore[untyped-decorator]
def whole(count: int) -> int:
    """Return the count, rounded up to whole sets of lanes."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


def padded(values: RealArray, axes: int = 2) -> RealArray:
    """Return a copy for compiled code, with zeros that make its last `axes` axes `whole`."""
    shape = (*values.shape[:-axes], *map(whole, values.shape[-axes:]))
    room = np.zeros(int(np.prod(shape)) + WIDTH)
    start = -room.ctypes.data % LINE_BYTES // room.itemsize
    copy = room[start : start - WIDTH].reshape(shape)
    copy[tuple(map(slice, values.shape))] = values
    return copy
