"""Lanes are eight numbers that the processor's vector instructions treat as one.

Lanes are real or complex. They add, subtract and multiply lane by lane, with each other and with
plain numbers, and divide by real ones. Arrays of them come from `storage`.
"""

from collections.abc import Callable
from typing import Any

from analysis._jit import backends
from analysis._jit.backends import llvm_lanes, numpy_lanes
from analysis._jit.decorators import INTERPRETED

WIDTH = backends.WIDTH
_backend: Any = numpy_lanes if INTERPRETED else llvm_lanes

#: spread(number) puts that number in every lane.
spread: Callable[[complex], Any] = _backend.spread
#: pair(real, imaginary) makes complex lanes from two real ones.
pair: Callable[[Any, Any], Any] = _backend.pair
#: lane(lanes, index) is one of the eight numbers.
lane: Callable[[Any, int], Any] = _backend.lane
#: across(lanes) is the sum of eight real lanes.
across: Callable[[Any], Any] = _backend.across

#: These take complex lanes, one by one. `squared` is the squared magnitude.
real: Callable[[Any], Any] = _backend.real
imag: Callable[[Any], Any] = _backend.imag
conj: Callable[[Any], Any] = _backend.conj
squared: Callable[[Any], Any] = _backend.squared
#: These take real lanes, one by one. `positive` turns negative ones to zero.
sqrt: Callable[[Any], Any] = _backend.sqrt
positive: Callable[[Any], Any] = _backend.positive
