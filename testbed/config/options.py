"""The options of an analysis and of a sweep, each declared once.

The configuration's keys, the command's flags and the Python functions' arguments all follow from
these classes. This module imports nothing heavy, so that `testbed --help` stays quick.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar, get_args

from testbed.config import units

Function = TypeVar("Function", bound=Callable[..., Any])
MAX_SNAPSHOTS = 1024


def word(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def listed(values: Any) -> Any:
    """A list, from text with commas or from a single value."""
    if isinstance(values, str):
        return [item.strip() for item in values.split(",") if item.strip()]
    return values if hasattr(values, "__len__") else [values]


@dataclass(frozen=True, eq=False)
class Option:
    """metavar: stands for the value in the help; empty for a switch.

    parse: takes the value as people type it. limits: arguments of pydantic's `Field`.
    """

    metavar: str = ""
    help: str = ""
    limits: Mapping[str, Any] = field(default_factory=dict)
    parse: Callable[[object], object] = units.NUMBER.parse

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic import BeforeValidator, Field

        parser = BeforeValidator(lambda value: None if value is None else self.parse(value))
        return handler.generate_schema(Annotated[source, Field(**self.limits), parser])


def between(low: float, high: float) -> dict[str, float]:
    return {"ge": low, "le": high}


_DB, _DEG = units.DECIBELS.parse, units.DEGREES.parse
_LEVEL, _POSITIVE, _SOME = between(-200, 200), {"ge": 1}, {"min_length": 1}
Names = Annotated[
    tuple[str, ...] | None,
    Option("A,B", "Those listed below, or your own as FILE.py:FUNCTION.", parse=listed),
]


class AnalysisOptions:
    estimators: Names = None
    snapshots: Annotated[int, Option("T", "Snapshots for each estimate.", _POSITIVE)] = 4
    dwells: Annotated[
        int | None, Option("N", "On a hybrid array, use only the first N dwells.", _POSITIVE)
    ] = None
    paths: Annotated[int | None, Option("S", "Paths. Default: estimated.", _POSITIVE)] = None
    solver: Annotated[
        Literal["newton", "cvxpy"], Option("NAME", "newton or cvxpy.", parse=word)
    ] = "newton"
    regularize: Annotated[
        bool, Option(help="Without it, PBCE is as the paper prints it.", parse=word)
    ] = True
    eta: Annotated[
        float | None, Option("X", "The program's weight of sparsity.", {"gt": 0, "lt": 1})
    ] = None
    user_angle_deg: Annotated[
        float | None, Option("DEG", "The angle of a virtual user.", between(-180, 180), _DEG)
    ] = None
    user_snr_db: Annotated[float, Option("DB", "The SNR of a virtual user.", _LEVEL, _DB)] = 10.0
    forgetting: Annotated[
        float, Option("X", "The weight that is kept of earlier frames.", {"ge": 0, "lt": 1})
    ] = 0.0
    outage_target: Annotated[
        float, Option("X", "The outage that a live back-off aims at.", {"gt": 0, "lt": 1})
    ] = 0.2
    windows: Annotated[
        int, Option("N", "The most windows to cut from a recording.", between(1, 10**12))
    ] = 200
    snapshots_from: Annotated[
        Literal["both", "dmrs", "empty"],
        Option("COMB", "In NR: dmrs, empty or both.", parse=word),
    ] = "both"


class SweepOptions:
    """The defaults are the standard scene."""

    rot_db: Annotated[
        tuple[Annotated[float, Option(limits=between(-60, 80), parse=_DB)], ...],
        Option("DB,DB", "The interference's power over the noise.", _SOME, listed),
    ] = (-10.0, 0.0, 10.0, 20.0)
    snapshots: Annotated[
        tuple[Annotated[int, Option(limits=between(1, MAX_SNAPSHOTS))], ...],
        Option("T,T", "Snapshots for each estimate.", _SOME, listed),
    ] = (2, 4)
    estimators: Names = None
    against: Annotated[
        str | None, Option("NAME", "Give each estimator's paired lead over this one.", parse=str)
    ] = None
    trials: Annotated[int, Option("N", "Trials for each cell.", between(2, 10**6))] = 200
    seed: Annotated[int, Option("S", "It fixes every trial.", between(0, 2**53))] = 0
    elements: Annotated[int, Option("N", "The array's size.", between(2, 256))] = 32
    interferers: Annotated[int, Option("L", "Interferers, or cells.", between(1, 64))] = 4
    rays: Annotated[int, Option("N", "Rays from each interferer.", between(1, 64))] = 3
    antennas: Annotated[int, Option("N", "Antennas of each interferer.", between(1, 256))] = 1
    paths: Annotated[
        int | None, Option("S", "Paths. Default: the true number; in a cell, estimated.", _POSITIVE)
    ] = None
    estimate_paths: Annotated[
        bool, Option(help="PBCE counts the paths itself, as on a capture.", parse=word)
    ] = False
    user_snr_db: Annotated[float, Option("DB", "The user's SNR on one element.", _LEVEL, _DB)] = 0.0
    element_error_deg: Annotated[
        float, Option("DEG", "rms phase error, with 0.1 dB a degree.", between(0, 180), _DEG)
    ] = 0.0
    noise_error_db: Annotated[
        float, Option("DB", "The error in the noise power as told.", between(-30, 30), _DB)
    ] = 0.0
    diffuse_share: Annotated[
        float, Option("SHARE", "The share of the power that is scattered.", between(0, 1))
    ] = 0.0
    channel: Annotated[
        str | None,
        Option("NAME", "rays, cdl-a to cdl-e, or a FILE of paths. Default: flat rays.", parse=str),
    ] = None
    blocks: Annotated[
        int | None,
        Option("N", "Blocks of 12 subcarriers. Default: 24 with --channel.", between(1, 275)),
    ] = None
    delay_spread_s: Annotated[
        float,
        Option(
            "TIME",
            'Of the rays or of CDL, such as "100 ns".',
            between(0, 1e-5),
            units.Unit(units.TIME.exponents | {"ns": -9}, '1e-7 or "100 ns"').parse,
        ),
    ] = 100e-9
    load: Annotated[
        float, Option("SHARE", "The share of the band that a neighbour uses.", between(0.01, 1))
    ] = 1.0
    users: Annotated[int, Option("N", "Users in each neighbouring cell.", between(1, 16))] = 2
    array: Annotated[
        str | None, Option("FILE", "Measured responses, in place of the ideal line.", parse=str)
    ] = None
    waveform: Annotated[
        Literal["ideal", "nr"],
        Option("NAME", "nr sends and decodes PUSCH slots; ideal uses the true SINR.", parse=word),
    ] = "ideal"
    mcs: Annotated[int, Option("N", "The MCS of the NR slots.", between(0, 28))] = 14
    mcs_table: Annotated[int, Option("N", "Its table, 1 or 2.", between(1, 2))] = 1
    paper: Annotated[bool, Option(help="Make every figure of the paper.", parse=word)] = False


def declared(options: type) -> dict[str, Option]:
    return {name: get_args(hint)[1] for name, hint in inspect.get_annotations(options).items()}


def flag(name: str) -> str:
    """On the command line a value's unit is left out of its name."""
    for unit in ("_deg", "_db", "_share", "_hz", "_s"):
        name = name.removesuffix(unit)
    return "--" + name.replace("_", "-")


def as_flags(values: Mapping[str, Any]) -> list[str]:
    """The words that give those values on the command line. None is left out."""
    words = []
    for name, value in values.items():
        if isinstance(value, bool):
            words.append(flag(name) if value else flag(f"no_{name}"))
        elif value is not None:
            text = ",".join(map(str, value)) if isinstance(value, tuple) else value
            words.append(f"{flag(name)}={text}")
    return words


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
