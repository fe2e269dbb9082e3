"""A calibration, channel by channel: as JSON and as a table."""

from dataclasses import asdict
from typing import Any

import numpy as np

from analysis.arrays import decibels, power
from calibration import Calibration

_COLUMNS = (
    ("gain dB", "gain_db", ".2f"),
    ("phase deg", "phase_deg", ".1f"),
    ("delay samples", "delay_samples", ".3f"),
    ("noise dBFS", "noise_power_db", ".1f"),
    ("SNR dB", "snr_db", ".1f"),
)


def _channels(calibration: Calibration) -> list[dict[str, Any]]:
    live = calibration.live
    columns = {
        "gain_db": np.where(live, decibels(power(calibration.gain)), np.nan),
        "phase_deg": np.where(live, np.angle(calibration.gain, deg=True), np.nan),
        "delay_samples": calibration.delay_samples,
        "noise_power_db": np.where(live, decibels(calibration.noise_power), np.nan),
        "snr_db": calibration.snr_db,
    }
    return [
        {key: None if np.isnan(column[n]) else float(column[n]) for key, column in columns.items()}
        | {"status": status}
        for n, status in enumerate(calibration.status)
    ]


def to_json(calibration: Calibration) -> dict[str, Any]:
    return {
        **asdict(calibration.setup),
        "reference_kind": calibration.reference_kind,
        "reference_angle_deg": calibration.reference_angle_deg,
        "noise_power": float(calibration.noise_power[calibration.live].mean()),
        "noise_source": calibration.noise_source,
        "channels": _channels(calibration),
        "warnings": calibration.warnings,
    }


def cells(calibration: Calibration) -> list[tuple[str, ...]]:
    rows = [("channel", *(heading for heading, _, _ in _COLUMNS), "status")]
    for index, channel in enumerate(_channels(calibration)):
        figures = (
            "-" if channel[key] is None else format(channel[key], f"z{form}")
            for _, key, form in _COLUMNS
        )
        rows.append((str(index), *figures, channel["status"]))
    return rows


def legend(calibration: Calibration) -> str:
    return (
        f"Errors relative to channel {calibration.live.argmax()}, from a "
        f"{calibration.reference_kind} reference at {calibration.reference_angle_deg:g}°."
        + (" A tone shows no delay." if calibration.reference_kind == "tone" else "")
    )
