"""What the receiver, the radios and the emulator may ask of any waveform."""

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


@dataclass(frozen=True)
class Blocks:
    """A frame taken apart, or one window of a recording. All is calibrated, and not whitened.

    snapshots: (blocks, elements, at least T), free of the user. An estimator gets the first T.
    user_channels: (blocks, elements), as the receiver knows them.
    sinr: what (elements,) weights reach in the block of that number, on samples that no estimator
        has seen.
    interference: (elements, samples), all that there is without the user; `looks` of the samples
        are independent.
    delay_s: how long after the frame's first sample a window begins.
    decode: for a waveform that carries bits. It takes the inverse of each block's estimated
        covariance, (blocks, elements, elements), and combines, decodes and checks the CRC.
    """

    snapshots: ComplexArray
    user_channels: ComplexArray
    sinr: Callable[[int, ComplexArray], float]
    interference: ComplexArray
    looks: int
    delay_s: float = 0.0
    decode: Callable[[ComplexArray], Decoding] | None = None


@dataclass(frozen=True)
class KnownSymbols:
    """received: (chains, L). symbols: (L,), what the user sent; zeros if it was not heard."""

    received: ComplexArray
    symbols: ComplexArray

    @property
    def channel(self) -> ComplexArray:
        return np.asarray(self.received @ self.symbols.conj() / max(power(self.symbols).sum(), 1))

    @property
    def rest(self) -> ComplexArray:
        return np.asarray(self.received - np.outer(self.channel, self.symbols))

    @property
    def weighting(self) -> ComplexArray:
        """The matrix that gives `channel` an error of unit power; zero if nothing was heard."""
        return np.asarray(np.sqrt(power(self.symbols).sum()) * whitener(self.rest))


@dataclass(frozen=True)
class Dwell:
    """What a hybrid array hears at one setting of its weights. The whole band is one block.

    snapshots: (chains, at least T), free of the user. training: the preamble and any pilots.
    """

    snapshots: ComplexArray
    training: KnownSymbols
    data: KnownSymbols


@dataclass(frozen=True)
class FoundFrame:
    """start: where its stored samples begin in the burst. frequency: in cycles per sample.

    timing: the fraction of a sample by which it is later than `start`.
    slot: its number, if the waveform's frames differ; otherwise -1.
    """

    start: int
    frequency: float
    timing: float
    slot: int = -1


class Finder(Protocol):
    def find(self, burst: ComplexArray, expected: int | None = None) -> FoundFrame | None:
        """burst: (channels, samples). expected: where the frame should start, if that is known."""

    def advice(self) -> str:
        """Which settings to check when nothing was found, in whole sentences."""


class Waveform(ABC):
    @abstractmethod
    def take_apart(
        self, frame: Frame, track: Track | None, options: AnalysisConfig
    ) -> list[Blocks]:
        """A digital array's frame, calibrated by `track`. A recording gives several windows."""

    @abstractmethod
    def interference(self, frame: Frame, track: Track | None) -> ComplexArray:
        """(elements, samples): all of the frame that is free of the user, calibrated."""

    @abstractmethod
    def dwell(self, samples: ComplexArray, offset_hz: float, heard: bool) -> Dwell:
        """From a hybrid array's (chains, samples). heard: the user was found in them."""

    def notes(self, opening: list[Frame], track: Track | None) -> list[str]:
        """What the user should be warned of, judging by a capture's first few frames."""
        return []


class SentWaveform(Waveform):
    """A waveform that a real user sends, over and over."""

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
        """(blocks, subcarriers of a block), in cycles per sample from the user's carrier."""

    @property
    @abstractmethod
    def snapshots_per_block(self) -> int: ...

    @property
    @abstractmethod
    def stored_samples(self) -> int:
        """The length of a frame as it is stored, with a margin on each side."""

    @property
    @abstractmethod
    def period_samples(self) -> int:
        """After this, frames start at the same places again. It holds one frame or several."""

    @property
    @abstractmethod
    def unused_sample(self) -> int:
        """A place near a period's start that no FFT window covers. Emulated scenes change there."""

    @property
    def spacing_samples(self) -> int:
        """The shortest way from the start of one frame to that of the next."""
        return self.period_samples

    @property
    def loop_samples(self) -> int:
        """The length of what a transmitter loops: a whole number of periods."""
        return self.period_samples

    @property
    def slack_samples(self) -> int:
        """How far a frame may have slid from where the last one puts it."""
        return 16

    @abstractmethod
    def neighbours(
        self, schedule: BoolArray, rng: np.random.Generator, scene: SceneConfig, period: int
    ) -> ComplexArray:
        """(senders, period_samples): what other cells' users send, in step with our user's period.

        schedule: (senders, blocks), True where one sends, with unit power on each subcarrier.
        scene: says what kind of signal they send. period: counts from the start of a loop.
        """

    @abstractmethod
    def interfering_scene(self) -> SceneConfig:
        """Return the scene for `neighbours` in which one other user sends as ours does."""

    @abstractmethod
    def period(self) -> ComplexArray:
        """What a transmitter loops, with 1 as full scale."""

    @abstractmethod
    def finder(self) -> Finder: ...

    @abstractmethod
    def to_record(self) -> dict[str, Any]:
        """Return what a capture must store for its frames to be taken apart.

        Every waveform but the default one gives its folder's name under the key "name".
        """

    @abstractmethod
    def sinr_meter(
        self, lined_up: ComplexArray, frequency: float, *forms: ComplexArray
    ) -> Callable[[int, int | None, ComplexArray], float]:
        """Measures weights on other `forms` of a frame, with the offsets that `lined_up` shows.

        The meter takes a form's number, a block's (None for the whole band), and weights of
        shape (channels,) or (channels, subcarriers).
        """

    def doubts(self, opening: list[Frame]) -> list[str]:
        """Settings that the first few frames contradict, and that finding them depended on."""
        return []

    def stride(self, samples: float) -> int:
        """The whole number of periods, in samples, that is nearest to `samples`."""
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
