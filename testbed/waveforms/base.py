"""This module says what the receiver, the radios and the emulator may ask of any waveform."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, power
from analysis.simulation.montecarlo import Trial
from calibration.tracking import Track
from captures import Frame
from captures.layout import Record
from testbed.config.emulator import SceneConfig
from testbed.config.schema import Config
from testbed.config.tables import AnalysisConfig
from testbed.waveforms.decoding import Decoding
from testbed.waveforms.whitening import whitener

#: Two radios' sample clocks differ, so a frame is searched for this far from where it is due.
SLACK_SAMPLES = 16

#: A frame is found down to about this SINR, which is -15 dB.
UNHEARD_SINR = 0.03


@dataclass(frozen=True)
class Blocks:
    """These are a frame's blocks, or one window of a recording: calibrated, and not whitened.

    snapshots: (blocks, elements, at least T), free of the user. An estimator gets the first T.
    user_channels: (blocks, elements), as the receiver knows them.
    sinr: what (elements,) weights reach in the block of that number, on samples that no estimator
        has seen.
    interference: (elements, samples), all that there is without the user.
    independent_samples: how many of those are independent.
    delay_s: how long after the frame's first sample a window begins.
    decode: for a waveform that carries bits. It takes the inverse of each block's estimated
        covariance, (blocks, elements, elements), and combines, decodes and checks the CRC.
    """

    snapshots: ComplexArray
    user_channels: ComplexArray
    sinr: Callable[[int, ComplexArray], float]
    interference: ComplexArray
    independent_samples: int
    delay_s: float = 0.0
    decode: Callable[[ComplexArray], Decoding] | None = None


@dataclass(frozen=True)
class KnownSymbols:
    """These are samples Y that were received while the user sent known symbols s.

    received: Y, (chains, L). symbols: s, (L,); zeros if the user was not heard.
    """

    received: ComplexArray
    symbols: ComplexArray

    @property
    def channel(self) -> ComplexArray:
        """Return the textbook least-squares channel  h = Y conj(s) / |s|^2,  (chains,)."""
        return np.asarray(self.received @ self.symbols.conj() / max(power(self.symbols).sum(), 1))

    @property
    def rest(self) -> ComplexArray:
        """Return the interference and noise  Y - h s^T,  (chains, L)."""
        return np.asarray(self.received - np.outer(self.channel, self.symbols))

    @property
    def weighting(self) -> ComplexArray:
        """Return the matrix that gives `channel` an error of unit power.

        If the user was not heard, `channel` is zero, and errs by as much as could go unheard.
        """
        energy = power(self.symbols).sum() or 1 / UNHEARD_SINR
        return np.asarray(np.sqrt(energy) * whitener(self.rest))


@dataclass(frozen=True)
class Dwell:
    """A Dwell is what a hybrid array hears at one setting of its weights, as a single block.

    snapshots: (chains, at least T), free of the user. training: the preamble and any pilots.
    """

    snapshots: ComplexArray
    training: KnownSymbols
    data: KnownSymbols


@dataclass(frozen=True)
class FoundFrame:
    """A FoundFrame says where in a burst a frame lies, and at what frequency offset.

    start: where its stored samples begin in the burst. frequency: in cycles per sample.
    timing: the fraction of a sample by which it is later than `start`.
    slot: its number, if the waveform's frames differ; otherwise -1.
    """

    start: int
    frequency: float
    timing: float
    slot: int = -1


class Finder(Protocol):
    """A Finder searches bursts for the frames of one waveform."""

    def find(
        self, burst: ComplexArray, expected: int | None = None, same_frequency: bool = False
    ) -> FoundFrame | None:
        """Return a frame in (channels, samples), or None if none is found.

        expected: where the frame should start, if that is known.
        same_frequency: the user was found a moment ago, so other frequencies need not be tried.
        """

    def advice(self) -> str:
        """Say in whole sentences which settings to check when nothing was found."""


class Waveform(ABC):
    """A Waveform takes stored frames apart into snapshots, channels and a measure of SINR."""

    @abstractmethod
    def take_apart(
        self, frame: Frame, track: Track | None, options: AnalysisConfig
    ) -> list[Blocks]:
        """Calibrate a digital array's frame and take it apart. A recording gives many windows."""

    @abstractmethod
    def interference(self, frame: Frame, track: Track | None) -> ComplexArray:
        """Return all of the frame that is free of the user, calibrated, as (elements, samples)."""

    @abstractmethod
    def dwell(self, samples: ComplexArray, offset_hz: float, heard: bool) -> Dwell:
        """Take one dwell's (chains, samples) apart. `heard` says that the user was found in it."""

    def corrected(self, options: AnalysisConfig) -> Self:
        """Return the waveform with those of its stored settings that the options replace."""
        return self

    def notes(self, opening: list[Frame], track: Track | None) -> list[str]:
        """Return what the user should be warned of, judging by a capture's first few frames."""
        return []


class SentWaveform(Waveform):
    """A SentWaveform is one that a real user sends, over and over."""

    fft_size: int

    @classmethod
    @abstractmethod
    def configured(cls, config: Config) -> Self:
        """Return the waveform that this rig's user sends."""

    @classmethod
    @abstractmethod
    def stored(cls, record: Record, sample_rate_hz: float) -> Self:
        """Return the waveform whose `to_record` a capture holds."""

    @property
    @abstractmethod
    def block_frequencies(self) -> RealArray:
        """Return (blocks, subcarriers of a block), in cycles per sample from the user's carrier."""

    @property
    @abstractmethod
    def snapshots_per_block(self) -> int:
        """Return the most user-free snapshots that one block of a frame gives."""

    @property
    @abstractmethod
    def stored_samples(self) -> int:
        """Return the length of a frame as it is stored, with a margin on each side."""

    @property
    @abstractmethod
    def period_samples(self) -> int:
        """Return the length after which frames start at the same places. It holds one or more."""

    @property
    @abstractmethod
    def unused_sample(self) -> int:
        """Return a place early in a period that no FFT window covers. Scenes change there."""

    @property
    def spacing_samples(self) -> int:
        """Return the shortest distance from the start of one frame to that of the next."""
        return self.period_samples

    @property
    def loop_samples(self) -> int:
        """Return the length of what a transmitter loops, which is a whole number of periods."""
        return self.period_samples

    @property
    def slack_samples(self) -> int:
        """Return how far a frame may have slid from where the last one puts it."""
        return SLACK_SAMPLES

    @abstractmethod
    def neighbours(
        self, schedule: BoolArray, rng: np.random.Generator, scene: SceneConfig, period: int
    ) -> ComplexArray:
        """Return what other cells' users send in step with ours, as (senders, period_samples).

        schedule: (senders, blocks), True where one sends, with unit power on each subcarrier.
        scene: says what kind of signal they send. period: counts from the start of a loop.
        """

    @abstractmethod
    def interfering_scene(self) -> SceneConfig:
        """Return the scene for `neighbours` in which one other user sends as ours does."""

    @abstractmethod
    def period(self) -> ComplexArray:
        """Return what a transmitter loops, (loop_samples,), with 1 as full scale."""

    @abstractmethod
    def finder(self) -> Finder:
        """Return a new `Finder` for this waveform's frames."""

    @abstractmethod
    def to_record(self) -> dict[str, Any]:
        """Return what a capture must store for its frames to be taken apart.

        Every waveform but the default one gives its folder's name under the key "name".
        """

    @abstractmethod
    def sinr_meter(
        self, lined_up: ComplexArray, frequency: float, *forms: ComplexArray
    ) -> Callable[[int, int | None, ComplexArray], float]:
        """Return a meter of weights on other `forms` of a frame, at the offsets of `lined_up`.

        The meter takes a form's number, a block's (None for the whole band), and weights of
        shape (channels,) or (channels, subcarriers).
        """

    def doubts(self, opening: list[Frame]) -> list[str]:
        """Warn of settings that the first frames contradict, and that finding them rested on."""
        return []

    def stride(self, samples: float) -> int:
        """Return the whole number of periods, in samples, that is nearest to `samples`."""
        return max(round(samples / self.period_samples), 1) * self.period_samples


class TrialLink(Protocol):
    """A TrialLink sends a waveform through a sweep's scenes. It is made from the `SweepSettings`.

    Making it raises InputError if those do not suit the waveform.
    """

    def blocks(self, trial: Trial, options: AnalysisConfig, rng: np.random.Generator) -> Blocks:
        """Send one frame through that trial's channels, and take it apart as a receiver would."""

    @property
    def coding(self) -> str:
        """Say how the frames are coded, as in "MCS 14 of table 1"."""
