"""Trials from a frame of our waveform: one for each block."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.arrays import ComplexArray, from_spectrum
from analysis.combiner import measured_sinr
from calibration import Calibration
from captures.layout import Frame
from testbed.link.pilots import block_snapshots, cancel_pilots, user_channel
from testbed.link.sync import synchronize
from testbed.link.waveform import Waveform
from testbed.scoring.trial import Trial, Truth


@dataclass(frozen=True)
class FramedTrials:
    waveform: Waveform
    sample_rate_hz: float
    calibration: Calibration | None

    def _grid(self, frame: Frame) -> ComplexArray:
        samples = self.calibration.apply(frame.samples) if self.calibration else frame.samples
        frequency = frame.frequency_offset_hz / self.sample_rate_hz
        return synchronize(samples, self.waveform, frequency).astype(complex)

    def interference(self, frame: Frame) -> ComplexArray:
        """Every interference-only snapshot of the frame, as columns."""
        return cancel_pilots(self._grid(frame), self.waveform).reshape(len(frame.samples), -1)

    def groups(self, frame: Frame) -> list[list[Trial]]:
        """The frame's trials as one group, since they share a scene."""
        waveform, grid = self.waveform, self._grid(frame)
        cancelled, channel = cancel_pilots(grid, waveform), user_channel(grid, waveform)
        trials = [
            Trial(
                snapshots=block_snapshots(cancelled, block),
                user_channel=channel[:, block].mean(axis=1),
                achieved_sinr=partial(
                    measured_sinr,
                    received=grid[:, waveform.data, block].reshape(len(grid), -1),
                    symbols=waveform.symbols[waveform.data, block].ravel(),
                ),
                truth=self._truth(frame.truth, block) if frame.truth else None,
            )
            for block in waveform.blocks
        ]
        return [trials]

    def _truth(self, raw: Mapping[str, ComplexArray], block: slice) -> Truth:
        """Put the truth through the same calibration as the samples, right or wrong."""
        delays, correction = raw["delay_samples"], np.ones(len(raw["delay_samples"]))
        if self.calibration is not None:
            delays, correction = delays - self.calibration.known_delays, self.calibration.correction
        frequency = self.waveform.subcarriers[block].mean() / self.waveform.fft_size
        response = correction * np.exp(-2j * np.pi * frequency * delays)
        covariance = np.diag(raw["noise_power"] * np.abs(correction) ** 2).astype(complex)
        if "signatures" in raw:
            powers = raw["subcarrier_powers"][:, block].mean(axis=1)
            covariance += from_spectrum(response[:, None] * raw["signatures"], powers)
        phase_shifts = raw.get("phase_shifts", np.empty(0))
        return Truth(covariance, response * raw["user_channel"], phase_shifts)
