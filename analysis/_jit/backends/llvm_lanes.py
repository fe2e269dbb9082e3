"""This module teaches numba the lanes that `kernels.lanes` describes, as LLVM vectors.

LLVM splits them up for a processor with narrower registers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from analysis._jit.backends import WIDTH

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_FUSED = ("contract",)


class Lanes(types.Type):  # type: ignore[misc]
    """Lanes is numba's type for one set of lanes.

    parts: 1 for real lanes. Complex ones have 2, which are all the real parts and then the
        imaginary.
    """

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"lanes{parts}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        """Let a number, or real lanes, be stored where these lanes are."""
        return Conversion.safe if _widest(self, other) == self else None


REAL, COMPLEX = Lanes(1), Lanes(2)


def _widest(*kinds: Any) -> Lanes | None:
    """Return the type of lanes that can hold them all, if any of them is lanes already."""
    if not all(isinstance(kind, Lanes | types.Number) for kind in kinds):
        return None
    if not any(isinstance(kind, Lanes) for kind in kinds):
        return None
    return COMPLEX if any(k == COMPLEX or isinstance(k, types.Complex) for k in kinds) else REAL


@register_model(Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    """A _Model tells numba that lanes are stored as one vector for each part."""

    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.parts))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """Return a vector for the real part, and one for the imaginary part if there is one."""
    if isinstance(kind, Lanes):
        return list(cgutils.unpack_tuple(builder, value, kind.parts))
    if isinstance(kind, types.Complex):
        numbers = cgutils.unpack_tuple(
            builder, context.cast(builder, value, kind, types.complex128), 2
        )
    else:
        numbers = [context.cast(builder, value, kind, types.float64)]
    firsts = (builder.insert_element(_VECTOR(None), number, _INDEX(0)) for number in numbers)
    return [builder.shuffle_vector(one, one, ir.VectorType(_INDEX, WIDTH)(None)) for one in firsts]


def _filled(parts: list[Any], count: int) -> list[Any]:
    """Return the parts, with vectors of zeros added until there are `count`."""
    return parts + [_VECTOR(None)] * (count - len(parts))


def _widen(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    return cgutils.pack_array(
        builder, _filled(_parts(context, builder, source, value), target.parts)
    )


for _source in (types.Number, Lanes):
    lower_cast(_source, Lanes)(_widen)


def _add(builder: Any, left: list[Any], right: list[Any], how: str = "fadd") -> list[Any]:
    pairs = zip(_filled(left, len(right)), _filled(right, len(left)), strict=True)
    return [getattr(builder, how)(one, other, flags=_FUSED) for one, other in pairs]


def _subtract(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return _add(builder, left, right, "fsub")


def _multiply(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    terms = [builder.fmul(one, other, flags=_FUSED) for one in left for other in right]
    if len(terms) < 4:
        return terms
    return _subtract(builder, terms[:1], terms[3:]) + _add(builder, terms[1:2], terms[2:3])


def _divide(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    (divisor,) = right
    return [builder.fdiv(one, divisor, flags=_FUSED) for one in left]


def _define(operation: Any, emit: Callable[..., list[Any]]) -> None:
    """Register an operator between lanes, and between lanes and numbers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = zip(signature.args, values, strict=True)
        return cgutils.pack_array(
            builder, emit(builder, *(_parts(context, builder, *one) for one in each))
        )

    type_callable(operation)(lambda context: lambda left, right: _widest(left, right))
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(operation, *kinds)(lower)


for _name, _emit in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _define(getattr(operator, _name), _emit)
    _define(getattr(operator, f"i{_name}"), _emit)


def _function(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator that makes a function of lanes from what it does to their parts."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            answer = emit(builder, *_parts(context, builder, signature.args[0], values[0]))
            return cgutils.pack_array(builder, answer) if isinstance(result, Lanes) else answer

        return intrinsic(lambda context, lanes: (result(lanes), lower))

    return decorate


@_function(REAL)
def real(builder: Any, first: Any, second: Any) -> Any:
    return [first]


@_function(REAL)
def imag(builder: Any, first: Any, second: Any) -> Any:
    return [second]


@_function(COMPLEX)
def conj(builder: Any, first: Any, second: Any) -> Any:
    return [first, builder.fsub(_VECTOR([-0.0] * WIDTH), second, flags=_FUSED)]


@_function(REAL)
def squared(builder: Any, first: Any, second: Any) -> Any:
    """Emit the squared magnitude."""
    return _add(
        builder, _multiply(builder, [first], [first]), _multiply(builder, [second], [second])
    )


def _call(builder: Any, name: str, vector: Any, *more: Any) -> Any:
    """Emit a call of the LLVM intrinsic of that name."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * (1 + len(more)))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [vector, *more])


@_function(REAL)
def sqrt(builder: Any, vector: Any) -> Any:
    return [_call(builder, "sqrt", vector)]


@_function(REAL)
def positive(builder: Any, vector: Any) -> Any:
    """Emit the lanes with the negative ones turned to zero."""
    return [_call(builder, "maxnum", vector, _VECTOR(None))]


@_function(types.float64)
def across(builder: Any, vector: Any) -> Any:
    """Emit the sum of the lanes."""
    for half in (4, 2, 1):
        swapped = ir.VectorType(_INDEX, WIDTH)([index ^ half for index in range(WIDTH)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, swapped), flags=_FUSED)
    return builder.extract_element(vector, _INDEX(0))


def _spread(context: Any, number: Any) -> Any:
    kind = _widest(REAL, number)
    return kind and kind(kind), lambda context, builder, signature, values: values[0]


def _pair(context: Any, first: Any, second: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [builder.extract_value(one, 0) for one in values])

    return COMPLEX(REAL, REAL), lower


def _lane(context: Any, lanes: Lanes, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, lanes, values[0])
        numbers = [builder.extract_element(part, values[1]) for part in parts]
        return numbers[0] if lanes == REAL else cgutils.pack_struct(builder, numbers)

    return (types.float64 if lanes == REAL else types.complex128)(lanes, types.intp), lower


spread, pair, lane = intrinsic(_spread), intrinsic(_pair), intrinsic(_lane)
