"""This module declares the options that estimators read, and says how any option is declared.

An option is one annotated field of a class. Its Python argument, its configuration key and its
flag are all made from that field. This module imports nothing heavy, so `testbed --help` is quick.
"""

import inspect
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal
from typing import Annotated, Any, Literal, TypeVar

from analysis import units
from analysis.errors import AnalysisError

Function = TypeVar("Function", bound=Callable[..., Any])
_BOUNDS = {"gt": operator.gt, "ge": operator.ge, "lt": operator.lt, "le": operator.le}
_NUMBER = r"\s*([-+]?(?:[0-9]{1,18}\.?[0-9]{0,18}|\.[0-9]{1,18})(?:[eE][-+]?[0-9]{1,2})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:(?:{_NUMBER}:)?{_NUMBER}([^0-9:]*)")
#: A range with more values than this is a slip.
MAX_RANGE_VALUES = 1000


def word(value: object) -> object:
    """Return text in lower case and without its outer spaces, and any other value as it is."""
    return value.strip().lower() if isinstance(value, str) else value


def listed(values: Any) -> Any:
    """Return a list, from text with commas or from a single value."""
    if isinstance(values, str):
        return [item.strip() for item in values.split(",") if item.strip()]
    return values if hasattr(values, "__len__") else [values]


def in_range(text: Any) -> list[Any]:
    """Return the values of FIRST:STEP:LAST or FIRST:LAST as text, or else the one value given.

    As in MATLAB, the step stands in the middle, and the last value counts. A unit may follow.
    """
    match = _RANGE.fullmatch(text.replace("\N{MINUS SIGN}", "-")) if isinstance(text, str) else None
    if match is None:
        return [text]
    first, step, last = (Decimal(part or 1) for part in match.groups()[:3])
    steps = (last - first) / step if step else -1
    if not 0 <= steps < MAX_RANGE_VALUES or (0 < steps < 1 and match[2]):
        raise ValueError(
            f"the range {text} must lead to its end in 1 to {MAX_RANGE_VALUES - 1} steps; write it "
            "as first:step:last, as in 0:5:20"
        )
    return [f"{first + n * step:f} {match[4]}".strip() for n in range(int(steps) + 1)]


def ranged(values: Any) -> list[Any]:
    """Return `listed`, with each range written out."""
    items = listed(values.tolist() if hasattr(values, "tolist") else values)  # From NumPy too.
    return [value for item in items for value in in_range(item)]


def between(low: float, high: float) -> dict[str, float]:
    """Return the limits of a value that may be either end, too."""
    return {"ge": low, "le": high}


@dataclass(frozen=True, eq=False)
class Option:
    """An Option says how a field is typed in, what it may be, and what the help says of it.

    metavar: stands for the value in the help. It is empty for a switch.
    limits: arguments of pydantic's `Field`, such as `ge` and `lt`.
    parse: reads the value as people type it.
    choices: the words that it may be, if it is a word.
    """

    metavar: str = ""
    help: str = ""
    limits: Mapping[str, Any] = field(default_factory=dict)
    parse: Callable[[object], object] = units.NUMBER.parse
    choices: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> None:
        """Raise AnalysisError if a value that was given from Python is out of bounds."""
        if self.choices and value not in self.choices:
            raise AnalysisError(f"There is no {name} {value!r}. Use {' or '.join(self.choices)}.")
        bounds = {kind: bound for kind, bound in self.limits.items() if kind in _BOUNDS}
        if not all(_BOUNDS[kind](value, bound) for kind, bound in bounds.items()):
            low = bounds.get("gt", bounds.get("ge", "-inf"))
            high = bounds.get("lt", bounds.get("le", "inf"))
            raise AnalysisError(f"{name} is {value}, but it must lie between {low} and {high}.")

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic import BeforeValidator, Field

        kind = Literal[self.choices] if self.choices else source
        parser = BeforeValidator(lambda value: None if value is None else self.parse(value))
        return handler.generate_schema(Annotated[kind, Field(**self.limits), parser])


@dataclass(frozen=True)
class EstimatorOptions:
    """These are the options that an estimator may read from its `Slot`."""

    paths: Annotated[int | None, Option("P", "Paths. Default: estimated.", {"ge": 1})] = None
    """P, the most angles to find. Unset, it is estimated from the snapshots."""
    eta: Annotated[
        float | None, Option("X", "The program's weight of sparsity.", {"gt": 0, "lt": 1})
    ] = None
    """The atomic-norm program's weight, for data in units of the noise. Unset, it suits N and T."""
    solver: Annotated[
        str, Option("NAME", "newton or cvxpy.", parse=word, choices=("newton", "cvxpy"))
    ] = "newton"
    """`"newton"` is our solver, and `"cvxpy"` runs the program as the paper prints it."""
    regularize: Annotated[
        bool, Option(help="Without it, PBCE is as the paper prints it.", parse=word)
    ] = True
    """False gives PBCE as the paper prints it."""
    _: KW_ONLY  # New options go below, so that the arguments of `Slot` keep their places.


@dataclass(frozen=True)
class SequenceOptions(EstimatorOptions):
    """These add the options that have a meaning only where one frame follows another."""

    forgetting: Annotated[
        float, Option("X", "The weight that is kept of earlier frames.", {"ge": 0, "lt": 1})
    ] = 0.0
    """The weight that `auto` and `pbce-gec` keep from one estimate to the next, in `analyze`,
    [online](online.md) and in replay."""
    _: KW_ONLY


def declared(options: type) -> dict[str, Option]:
    """Return each option of that class and of its bases by its name, the class's own first."""
    found: dict[str, Option] = {}
    for base in options.__mro__:
        for name, hint in inspect.get_annotations(base).items():
            for option in getattr(hint, "__metadata__", ()):  # Only `Annotated` has it.
                found.setdefault(name, option)
    return found


def values_of(given: object, options: type) -> dict[str, Any]:
    """Return the value that `given` has for each option of the class `options`."""
    return {name: getattr(given, name) for name in declared(options)}


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the estimator options that are not None, or raise AnalysisError for a wrong one."""
    known = declared(EstimatorOptions)
    if unknown := sorted(given.keys() - known.keys()):
        raise TypeError(f"There is no option {unknown[0]!r}. The options are {', '.join(known)}.")
    values = {name: value for name, value in given.items() if value is not None}
    for name, value in values.items():
        known[name].check(name, value)
    return values


def takes(
    options: type, annotate: Callable[[str, Option, Any], Any] = lambda *_: Any
) -> Callable[[Function], Function]:
    """Give a function's `**options` a signature that names each one, with None as its default.

    annotate: makes an argument's annotation from its name, its declaration and its default.
    """

    def decorate(function: Function) -> Function:
        *own, _ = inspect.signature(function).parameters.values()
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=annotate(name, option, getattr(options, name)),
            )
            for name, option in declared(options).items()
        ]
        vars(function)["__signature__"] = inspect.signature(function).replace(
            parameters=[*own, *added]
        )
        return function

    return decorate
