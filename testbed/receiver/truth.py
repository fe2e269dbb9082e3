"""This module gives what the emulator stored of a frame, as the receiver would have seen it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from analysis.numerics import ComplexArray, RealArray, from_spectrum
from analysis.simulation.channels.cell import CellFrame
from calibration.tracking import Track
from captures import Frame
from captures.layout import GRID_PHASE_SHIFTS, PATH_GAINS
from testbed.receiver.reception import Truth


def _incident(raw: Mapping[str, ComplexArray]) -> tuple[ComplexArray, ComplexArray]:
    """Return a root of each block's interference covariance, and the user, at the antennas.

    Their shapes are (blocks, elements, any) and (blocks, elements).
    """
    elements, blocks = raw["block_gains"].shape
    if PATH_GAINS in raw:
        schedule = raw.get("schedule", np.empty((0, blocks), dtype=bool))
        cell = CellFrame(raw[PATH_GAINS], raw["path_delays_samples"], schedule)
        frequencies = raw["subcarrier_frequencies"]
        roots = cell.signatures(frequencies).reshape(blocks, elements, -1)
        return roots / np.sqrt(frequencies.shape[1]), cell.user_channels(frequencies)
    roots = np.empty((blocks, elements, 0))
    if "signatures" in raw:
        roots = raw["signatures"] * np.sqrt(raw["block_powers"].T[:, None])
    return roots, np.tile(raw["user_channel"], (blocks, 1))


def true_phase_shifts(raw: Mapping[str, Any]) -> RealArray:
    """Return the rays' phase shifts on a line or a grid, or nothing if the truth lists none."""
    return np.asarray(raw.get(GRID_PHASE_SHIFTS, raw.get("phase_shifts", np.empty(0))))


def calibrated_truth(frame: Frame, track: Track | None) -> Truth | None:
    """Return the stored truth, put through the same calibration as the samples, right or wrong."""
    raw, covariances, channels = frame.truth, [], []
    if not raw:
        return None
    roots, user_channels = _incident(raw)
    for block, frequency in enumerate(raw["block_frequencies"]):
        matrix = np.eye(len(frame.samples), dtype=complex)
        if track is not None:
            calibration, change = track.at(frame.time_s)
            matrix = calibration.matrix(frequency, change)
        noise = from_spectrum(matrix, raw["noise_power"])
        matrix = matrix * raw["block_gains"][:, block]
        root = matrix @ roots[block]
        covariances.append(noise + root @ root.conj().T)
        channels.append(matrix @ user_channels[block])
    return Truth(np.array(covariances), np.array(channels), true_phase_shifts(raw))
