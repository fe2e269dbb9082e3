"""These are the options of an analysis and of a sweep, beside those that estimators read.

The configuration's keys, the command's flags and the Python functions' arguments all follow from
these classes. This module imports nothing heavy, so that `testbed --help` stays quick.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from analysis import units
from analysis.options import (
    EstimatorOptions,
    Option,
    SequenceOptions,
    between,
    listed,
    ranged,
    word,
)
from testbed.config import waveforms

MAX_SNAPSHOTS = 1024
#: A sweep with this waveform sends nothing, and takes each SINR from the true covariance.
IDEAL = "ideal"

if TYPE_CHECKING:
    _WaveformsAnalysisOptions = object
    _WaveformsSweepOptions = object
else:
    _WaveformsAnalysisOptions = waveforms.options("AnalysisOptions")
    _WaveformsSweepOptions = waveforms.options("SweepOptions")


_DB, _DEG = units.DECIBELS.parse, units.DEGREES.parse
_LEVEL, _POSITIVE, _SOME = between(-200, 200), {"ge": 1}, {"min_length": 1}
Names = Annotated[
    tuple[str, ...] | None,
    Option("A,B", "Those listed below, or your own as FILE.py:FUNCTION[:KEY=VALUE].", parse=listed),
]


class AnalysisOptions(SequenceOptions, _WaveformsAnalysisOptions):
    """These are the keys of [analysis], and the options of every command that analyzes."""

    estimators: Names = None
    """The estimators to compare. Unset, they are all that apply but `pbce-gec-weighted`; the
    [pooled](pooling.md) ones apply to a frame of several blocks. Online they are then `ls` and
    `pbce-gae`, or on a hybrid array `ls`, `auto`, `pbce-beam` and `mrc`."""
    snapshots: Annotated[int, Option("T", "Snapshots for each estimate.", _POSITIVE)] = 4
    """T, the snapshots for each estimate; on a hybrid array, from each dwell. A recording gives at
    most 1024."""
    dwells: Annotated[
        int | None, Option("N", "On a hybrid array, use only the first N dwells.", _POSITIVE)
    ] = None
    """On a hybrid array, the estimators get only the first so many dwells. Unset, they get all."""
    user_angle_deg: Annotated[
        float | None, Option("DEG", "The angle of a virtual user.", between(-180, 180), _DEG)
    ] = None
    """The angle of a recording's virtual user. Unset, it is 30° off the strongest arrival, or 0 on
    a hybrid array."""
    user_snr_db: Annotated[float, Option("DB", "The SNR of a virtual user.", _LEVEL, _DB)] = 10.0
    """The SNR of a recording's virtual user."""
    outage_target: Annotated[
        float, Option("X", "The outage that a live back-off aims at.", {"gt": 0, "lt": 1})
    ] = 0.2
    """Online, the outage at which the back-off settles."""
    windows: Annotated[
        int, Option("N", "The most windows to cut from a recording.", between(1, 10**12))
    ] = 200
    """The most windows to cut from one recording. They are evenly spread."""


class SweepOptions(EstimatorOptions, _WaveformsSweepOptions):
    """These are the options of a sweep. Their defaults are the standard scene."""

    rot_db: Annotated[
        tuple[Annotated[float, Option(limits=between(-60, 80), parse=_DB)], ...],
        Option("DB,DB", "The interference's power over the noise.", _SOME, ranged),
    ] = (-10.0, 0.0, 10.0, 20.0)
    snapshots: Annotated[
        tuple[Annotated[int, Option(limits=between(1, MAX_SNAPSHOTS))], ...],
        Option("T,T", "Snapshots for each estimate.", _SOME, ranged),
    ] = (2, 4)
    estimators: Names = None
    against: Annotated[
        str | None, Option("NAME", "Give each estimator's paired lead over this one.", parse=str)
    ] = None
    trials: Annotated[int, Option("N", "Trials for each ROT and T.", between(2, 10**6))] = 200
    seed: Annotated[int, Option("N", "It fixes every trial.", between(0, 2**53))] = 0
    elements: Annotated[int, Option("N", "The array's size.", between(2, 256))] = 32
    panel: Annotated[
        str | None,
        Option("SHAPE", "A panel's columns, rows and polarizations, such as 8x4x2.", parse=str),
    ] = None
    interferers: Annotated[int, Option("L", "Interferers, or cells.", between(1, 64))] = 4
    rays: Annotated[int, Option("N", "Rays from each interferer.", between(1, 64))] = 3
    antennas: Annotated[int, Option("N", "Antennas of each interferer.", between(1, 256))] = 1
    paths: Annotated[
        int | None, Option("P", "Paths. Default: the true number; in a cell, estimated.", _POSITIVE)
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
        str,
        Option(
            "NAME",
            f"{IDEAL} uses the true SINR; {', '.join(waveforms.having('trials'))} sends frames.",
            parse=word,
            choices=(IDEAL, *waveforms.having("trials")),
        ),
    ] = IDEAL
    paper: Annotated[bool, Option(help="Make every figure of the paper.", parse=word)] = False


def flag(name: str) -> str:
    """Return an option's flag on the command line, which leaves the unit out of its name."""
    for unit in ("_deg", "_db", "_share", "_hz", "_s"):
        name = name.removesuffix(unit)
    return "--" + name.replace("_", "-")


def as_flags(values: Mapping[str, Any]) -> list[str]:
    """Return the words that give those values on the command line. None is left out."""
    words = []
    for name, value in values.items():
        if isinstance(value, bool):
            words.append(flag(name) if value else flag(f"no_{name}"))
        elif value is not None:
            text = ",".join(map(str, value)) if isinstance(value, tuple) else value
            words.append(f"{flag(name)}={text}")
    return words
