"""What the procedures may ask of any radio."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np

from analysis.arrays import ComplexArray

Role = Literal["user", "reference"]
CLIP_LEVEL = 0.995


@dataclass(frozen=True)
class RadioState:
    """The settings as the radio reads them back, which need not be as they were asked for."""

    backend: str
    identity: str
    channels: int
    carrier_hz: float
    sample_rate_hz: float
    gains_db: tuple[float, ...]
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Burst:
    """samples: complex64 (channels, count), with no gap, and 1 as full scale.

    start_sample: the radio's count at the first sample; None if it has no clock.
    """

    samples: ComplexArray
    start_sample: int | None = None


def count_clipped(samples: ComplexArray) -> int:
    return int(np.count_nonzero(np.maximum(abs(samples.real), abs(samples.imag)) >= CLIP_LEVEL))


class Radio(ABC):
    """An open connection. Use it in a `with` block, which turns the transmitters off."""

    @abstractmethod
    def state(self) -> RadioState: ...

    @abstractmethod
    def receive(self, count: int, start_sample: int | None = None) -> Burst:
        """`count` fresh samples: from `start_sample` if the radio has a clock, else from now."""

    @abstractmethod
    def transmit(self, waveform: ComplexArray, role: Role) -> None:
        """Loop `waveform` on the port that feeds the user's or the reference's antenna."""

    @abstractmethod
    def silence(self) -> None:
        """Turn every transmitter off."""

    def terminate(self, on: bool) -> bool:
        """Switch the inputs between loads and the antennas. False if the radio cannot."""
        return False

    def truth(self, start_sample: int) -> Mapping[str, ComplexArray] | None:
        """What only an emulator knows of that moment. It is stored, and steers nothing."""
        return None

    def close(self) -> None:
        self.silence()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()
