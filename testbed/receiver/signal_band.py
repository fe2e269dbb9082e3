"""This module finds where a capture's signals lie in the band, and if they are calibrated there."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from analysis.arrivals.spectrum import SEGMENT, Spectrum, segment_spectra, signal_shares
from calibration.doubts import band_doubts
from captures import Frame
from testbed.feedback import Warnings
from testbed.receiver.plan import ReceiverPlan
from testbed.waveforms.base import SentWaveform

#: A recording's spectrum is taken from so many frames, spread over it to meet late sources too.
SPECTRUM_FRAMES = 16
#: Each gives at most so many values, in elements times samples, which bounds the time.
VALUES_PER_FRAME = 2**15


def with_signal_band(
    plan: ReceiverPlan, frames: Iterable[Frame], warnings: Warnings
) -> ReceiverPlan:
    """Return the plan with a recording's spectrum, and warn if the calibration misses its band."""
    track, header, waveform = plan.track, plan.header, plan.waveform
    if isinstance(waveform, SentWaveform):
        frequencies = waveform.block_frequencies.ravel()
        shares = np.full((1, len(frequencies)), 1 / len(frequencies))
    else:
        most = max(VALUES_PER_FRAME // header.elements, SEGMENT)
        parts = [waveform.interference(frame, track)[:, :most] for frame in frames]
        parts = [part for part in parts if part.size]
        if not parts:
            return plan
        spectra = segment_spectra(parts)
        if plan.stage is None:
            spectrum = Spectrum.of(spectra, header.sample_rate_hz / header.carrier_hz)
            plan, noise = replace(plan, spectra=(spectrum,)), plan.noise_power
        else:  # These are the RF chains, which give no angles.
            noise = track.base.calibrated_noise_power if track else np.ones(len(spectra))
        live = np.isfinite(noise)
        frequencies = np.fft.fftfreq(spectra.shape[2])
        shares = signal_shares(spectra[live] / np.sqrt(noise[live, None, None]))
    # The checks use our own wideband reference, and one RF chain has no phase against another.
    if track and not track.checks and track.base.live.sum() > 1:
        warnings.extend(band_doubts(track.base, frequencies, shares))
    return plan
