"""Conversions that several procedures need."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TypeAlias

import numpy as np

import calibration
from analysis.arrays import ComplexArray
from analysis.hybrid.stage import Layout
from calibration import Calibration, Placement, Setup, storage
from calibration.chains import ChainTrack
from calibration.tracking import Track
from captures import Capture, Header
from captures.files import check_new, new_file
from captures.layout import Record
from testbed.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def as_calibration(given: Calibration | PathLike | None) -> Calibration | None:
    return given if given is None or isinstance(given, Calibration) else calibration.load(given)


def as_paths(given: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(p) for p in given]


def stored_calibration(capture: Capture) -> Calibration | None:
    record = capture.header.groups.get("calibration")
    return None if record is None else storage.from_record(record, capture.path)


def setup_of_header(header: Header) -> Setup:
    return Setup(
        header.elements,
        header.spacing_m,
        header.carrier_hz,
        header.sample_rate_hz,
        tuple(header.radio.get("gains_db", ())),
        header.radio.get("identity", ""),
        tuple(map(tuple, header.positions_m)),
        header.chain_of,
    )


def layout_record(layout: Layout, check_weights: ComplexArray | None) -> Record:
    return asdict(layout) | {"chain_of": np.array(layout.chain_of), "check_weights": check_weights}


def layout_of_header(header: Header) -> Layout:
    """Of a hybrid array."""
    record = header.groups["hybrid"]
    return Layout(header.chain_of, record["phase_bits"], record["gain_bits"])


def new_track(base: Calibration, header: Header) -> Track:
    """For the checks of that capture."""
    place = header.configuration.get("reference", {})
    placement = Placement(
        **{key: place[key] for key in ("angle_deg", "range_m", "splitter") if place}
    )
    if not header.chain_of:
        return Track(base, placement)
    weights = header.groups["hybrid"]["check_weights"]
    return ChainTrack(base, placement, layout_of_header(header), weights)


def age_warnings(calibration: Calibration, header: Header) -> list[str]:
    """For a capture with no checks. An import does not tell when its samples were taken."""
    limit_s = header.configuration.get("reference", {}).get("max_age_s")
    made, used = (datetime.fromisoformat(item.created) for item in (calibration, header))
    age_s = abs((used - made).total_seconds())
    if header.radio.get("backend") == "import" or limit_s is None or age_s <= limit_s:
        return []
    age = f"{age_s / 60:.0f} minutes" if age_s < 7200 else f"{age_s / 3600:.0f} hours"
    return [
        f"The calibration is {age} old, and nothing has checked it. Phases drift, and jump at a "
        "restart: calibrate again, or let the rig switch its reference (reference.source)."
    ]


def check_outputs(*outputs: PathLike | None) -> None:
    paths = [Path(output) for output in outputs if output is not None]
    for path in paths:
        check_new(path)
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Two outputs name the same file. Give each its own.")


def write_text(path: PathLike, text: str) -> None:
    with new_file(Path(path)) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")
