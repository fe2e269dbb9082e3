"""Conversions that several procedures need."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import calibration
from calibration import Calibration, Setup, storage
from captures import Capture, Header
from testbed.config.schema import Config
from testbed.radios.base import RadioState

PathLike: TypeAlias = str | os.PathLike[str]


def as_calibration(given: Calibration | PathLike | None) -> Calibration | None:
    return given if given is None or isinstance(given, Calibration) else calibration.load(given)


def as_paths(given: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(p) for p in given]


def stored_calibration(capture: Capture) -> Calibration | None:
    record = capture.header.groups.get("calibration")
    return None if record is None else storage.from_record(record, capture.path)


def setup_of_header(header: Header) -> Setup:
    return Setup(header.elements, header.spacing_m, header.carrier_hz, header.sample_rate_hz)


def setup_of_radio(config: Config, state: RadioState) -> Setup:
    return Setup(state.channels, config.spacing_m, state.carrier_hz, state.sample_rate_hz)
