"""This module hands a script each block's combiner in every form, and what each form reaches.

One weight a channel cannot undo a delay, a ripple or a mirrored spectrum. So the radio's own
samples get three forms, from the simplest to the exact one, and the first two are measured.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, decibels, power
from calibration import Calibration
from captures import Frame
from testbed.receiver.hybrid import HybridReception
from testbed.receiver.plan import ReceiverPlan
from testbed.receiver.receiver import EstimatorScore
from testbed.waveforms.base import SentWaveform, Waveform
from testbed.waveforms.recording import Recording

#: A simpler form of the weights may lose this much SINR before a warning is given.
ALLOWED_LOSS_DB = 0.5
#: With no user there are no subcarriers, so the weights are given for an FFT of this size.
BINS = 64


@dataclass(frozen=True)
class LiveEstimate:
    """A LiveEstimate is one estimator's result on one block. The output is weights^H y.

    weights: (elements,), for calibrated samples.
    angles_deg, elevations_deg: the azimuths found, and on a panel their elevations.
    rate: chosen before the data was seen. sinr_db: what the data then showed.
    raw_weights: (channels,), for the radio's own samples, at the block's centre.
    subcarrier_weights: (channels, subcarriers), for the FFT of the radio's own samples, at
        `subcarriers_hz` from the carrier. Conjugate the samples of `mirrored` channels first.
    raw_sinr_db, subcarrier_sinr_db: what those two reach.
    combine: gives the output in time from the radio's own (channels, samples), and always reaches
        `sinr_db`. It undoes the delays first, which spoils a few samples at each end.
    analog_weights: of a hybrid array, whose digital stage the raw forms then are.
    """

    estimator: str
    frame: int
    block: int
    time_s: float
    weights: ComplexArray
    raw_weights: ComplexArray
    angles_deg: tuple[float, ...]
    rate: float
    sinr_db: float
    analog_weights: ComplexArray | None
    raw_sinr_db: float
    subcarrier_weights: ComplexArray
    subcarriers_hz: RealArray
    mirrored: BoolArray
    subcarrier_sinr_db: float
    combine: Callable[[ComplexArray], ComplexArray] = field(repr=False, compare=False)
    elevations_deg: tuple[float, ...] = ()


def shortfall(estimate: LiveEstimate) -> str | None:
    """Return a warning if a simpler form of the weights loses too much.

    Below an SINR of 0 dB such a loss is chance, and gives no warning.
    """
    wanted = estimate.sinr_db - ALLOWED_LOSS_DB
    if estimate.sinr_db < 0 or min(estimate.raw_sinr_db, estimate.subcarrier_sinr_db) >= wanted:
        return None
    if estimate.subcarrier_sinr_db >= wanted:
        return (
            f"raw_weights fall over {ALLOWED_LOSS_DB} dB short of sinr_db: one weight a channel "
            "cannot undo a delay or a mirrored spectrum. raw_sinr_db says what they reach. "
            "Use subcarrier_weights, or the estimate's combine()."
        )
    return (
        f"raw_weights and subcarrier_weights fall over {ALLOWED_LOSS_DB} dB short of sinr_db in "
        "some blocks: under strong interference, delays and IQ images must be undone before the "
        "FFT. raw_sinr_db and subcarrier_sinr_db say what they reach. Use the estimate's combine()."
    )


@dataclass(frozen=True)
class _Output:
    """This equalizes raw (channels, samples) and combines them into one output."""

    weights: ComplexArray
    calibration: Calibration | None

    def __call__(self, samples: ComplexArray) -> ComplexArray:
        lined_up = self.calibration.equalize(samples) if self.calibration else samples
        return np.asarray(self.weights.conj() @ lined_up)


class _RawSamples:
    """This holds (channels, samples) as the radio gave them, and carries weights over to them.

    frequency: the user's offset, in cycles per sample.
    """

    def __init__(
        self, samples: ComplexArray, frequency: float, known: Calibration | None, waveform: Waveform
    ) -> None:
        self._samples, self._frequency = samples, frequency
        self.calibration, self._waveform = known, waveform
        self.mirrored = known.mirrored if known else np.zeros(len(samples), dtype=bool)
        self._upright = np.where(self.mirrored[:, None], samples.conj(), samples)

    def frequencies(self, block: int | None) -> RealArray:
        """Return the subcarriers of a block, or of the whole band, in cycles per sample."""
        if isinstance(self._waveform, SentWaveform):
            return np.asarray(self._frequency + self._waveform.block_frequencies[block].ravel())
        return np.fft.fftfreq(BINS)

    def at(self, weights: ComplexArray, frequencies: RealArray) -> ComplexArray:
        """Return raw weights, (channels, frequencies), from weights for equalized samples."""
        if self.calibration is None:
            return np.outer(weights, np.ones(len(frequencies)))
        return np.asarray(weights[:, None] * self.calibration.equalizer(frequencies).conj())

    @cached_property
    def meter(self) -> Callable[[int, int | None, ComplexArray], float]:
        """Return the waveform's SINR meter. Form 0 is raw, and form 1 has no mirrored channel."""
        assert isinstance(self._waveform, SentWaveform)
        lined_up = self.calibration.equalize(self._samples) if self.calibration else self._samples
        return self._waveform.sinr_meter(lined_up, self._frequency, self._samples, self._upright)

    def virtual_shares(
        self, weights: ComplexArray, single: ComplexArray, channel: ComplexArray
    ) -> RealArray:
        """Return the shares of a virtual user's SINR that the two simpler forms keep."""
        middle = slice(BINS, (self._samples.shape[1] // BINS - 1) * BINS)
        spectra = np.fft.fft(self._upright[:, middle].reshape(len(weights), -1, BINS), norm="ortho")
        outputs = (
            _Output(weights, self.calibration)(self._samples)[middle],
            single.conj() @ self._samples[:, middle],
            np.einsum("ck,csk->sk", self.at(weights, self.frequencies(0)).conj(), spectra),
        )
        exact, *others = (power(output).mean() + 1e-300 for output in outputs)
        undone = self.at(np.ones(len(weights)), self.frequencies(0)).conj()
        heard = power(single.conj() @ ((channel * ~self.mirrored)[:, None] / undone)).mean()
        kept = heard / (power(np.vdot(weights, channel)) + 1e-300)
        return np.asarray(np.array([kept, 1]) * exact / others)


class LiveEstimates:
    """This makes the `LiveEstimate` of each estimator and block of one frame."""

    def __init__(self, plan: ReceiverPlan, frame: Frame, number: int) -> None:
        self._plan, self._frame, self._number = plan, frame, number
        self._calibration: Calibration | None = None
        self._gains = np.eye(len(frame.samples), dtype=complex)  # From lined up to calibrated.
        if plan.track is not None:
            self._calibration, change = plan.track.at(frame.time_s)
            undone = self._calibration.equalizer(np.zeros(1))[:, 0]
            self._gains = self._calibration.matrix(0.0, change) / undone
        self._whole = self._raw(frame.samples, frame.frequency_offset_hz)

    def _raw(self, samples: ComplexArray, offset_hz: float) -> _RawSamples:
        frequency = offset_hz / self._plan.header.sample_rate_hz
        return _RawSamples(samples, frequency, self._calibration, self._plan.waveform)

    def of(self, name: str, score: EstimatorScore, rates: RealArray) -> Iterator[LiveEstimate]:
        """Yield that estimator's result for each block. `rates` has each block's chosen rate."""
        plan, frame, combiners = self._plan, self._frame, score.outcome.combiners
        virtual = plan.waveform.user_channel if isinstance(plan.waveform, Recording) else None
        if plan.stage is None or combiners.hybrid_weights is None:
            raw, on_channels = self._whole, combiners.weights @ self._gains.conj()
            to_channels = None if virtual is None else np.linalg.pinv(self._gains)
        else:
            hybrid = HybridReception(plan, plan.stage, frame, frame.time_s)
            samples, offset_hz = hybrid.samples_of(hybrid.place_of(name) or 0)
            raw = self._raw(samples, offset_hz)
            on_channels = combiners.hybrid_weights.digital[None]
            summing = plan.stage.matrix(combiners.hybrid_weights.analog).conj().T
            to_channels = np.linalg.pinv(self._gains) @ summing
        for block, (weights, sinr) in enumerate(zip(on_channels, score.outcome.sinrs, strict=True)):
            band = None if plan.stage else block  # A hybrid array's one block is the whole band.
            frequencies = raw.frequencies(band)
            centre = np.zeros(1) if band is None else frequencies.mean(keepdims=True)
            single = raw.at(weights, centre)[:, 0]
            by_subcarrier = raw.at(weights, frequencies)
            if virtual is None or to_channels is None:
                reached = np.array([raw.meter(0, band, single), raw.meter(1, band, by_subcarrier)])
            else:
                reached = sinr * raw.virtual_shares(weights, single, to_channels @ virtual)
            yield LiveEstimate(
                estimator=name,
                frame=self._number,
                block=block,
                time_s=frame.time_s,
                weights=combiners.weights[block],
                raw_weights=single,
                angles_deg=plan.angles_deg(score.phase_shifts[block]),
                rate=float(rates[block]),
                sinr_db=float(decibels(sinr)),
                analog_weights=combiners.hybrid_weights.analog
                if combiners.hybrid_weights
                else None,
                raw_sinr_db=float(decibels(reached[0])),
                subcarrier_weights=by_subcarrier,
                subcarriers_hz=frequencies * plan.header.sample_rate_hz,
                mirrored=raw.mirrored,
                subcarrier_sinr_db=float(decibels(reached[1])),
                combine=_Output(weights, raw.calibration),
                elevations_deg=plan.elevations_deg(score.phase_shifts[block]),
            )
