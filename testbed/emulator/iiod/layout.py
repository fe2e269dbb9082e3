"""This module describes a served board: its devices, and which attributes steer the samples."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from analysis.numerics import ComplexArray
from testbed.emulator.iiod import link_budget
from testbed.emulator.iiod.context import Attribute, Channel, Device, choice, fixed, ranged


@dataclass(frozen=True)
class SignalPath:
    """A SignalPath reads the present tuning and gain of one receive or transmit channel.

    A gain of None means that the AGC is on.
    """

    tuned_hz: Callable[[], float]
    gain_db: Callable[[], float | None]


@dataclass
class BoardLayout:
    """A BoardLayout holds a board's IIO devices, and the state that decides its samples.

    bits: the ADC's resolution.
    description: the context's attributes, such as the model.
    receiver, transmitter: the devices that hold the buffers.
    relocked: the channels whose LO was just retuned.
    unsynchronized: the channels that are on another sample clock.
    feed: gives the transmit channels behind an antenna. The user's is 0, and the reference's 1.
    divisors: by how much the FPGA's filters divide the receive and the transmit rate.
    dma_bytes_per_s: what the receive DMA can carry.
    held_bytes: what can wait in front of that DMA.
    offloads: the FPGA records `held_bytes` at a time, and hands them over afterwards.
    gated: tells whether the DMAs wait for a trigger that never comes.
    locked: tells whether every LO is where it was set.
    new_weights: those of an analog stage, with the `time.monotonic` at which they were latched.
    interferer_reach_hz: how far a receiver can be mistuned and still hear them; 0 for the usual.
    """

    bits: int
    budget: link_budget.LinkBudget
    description: dict[str, str] = field(default_factory=dict)
    devices: list[Device] = field(default_factory=list)
    receive: list[SignalPath] = field(default_factory=list)
    transmit: list[SignalPath] = field(default_factory=list)
    sample_rate: Attribute = field(default_factory=lambda: fixed(0))
    receiver: Device = field(default_factory=lambda: Device(""))
    transmitter: Device = field(default_factory=lambda: Device(""))
    relocked: set[int] = field(default_factory=set)
    unsynchronized: set[int] = field(default_factory=set)
    feed: Callable[[int], tuple[int, ...]] = lambda antenna: (antenna,)
    divisors: list[int] = field(default_factory=lambda: [1, 1])
    dma_bytes_per_s: float = inf
    held_bytes: int = 8192
    offloads: bool = False
    gated: Callable[[], bool] = lambda: False
    locked: Callable[[], bool] = lambda: True
    new_weights: tuple[ComplexArray, float] | None = None
    interferer_reach_hz: float = 0.0

    @property
    def data_rate_hz(self) -> float:
        """Return the rate of the samples in a receive buffer, after the FPGA's filter."""
        return self.sample_rate.number / self.divisors[0]


def data_channels(count: int, output: bool, bits: int = 16, paired: bool = False) -> list[Channel]:
    """Return an I and a Q scan element for each of `count` channels.

    paired: names them voltage0_i and voltage0_q, and not voltage0 and voltage1.
    """
    names = [
        f"voltage{n // 2}_{'iq'[n % 2]}" if paired else f"voltage{n}" for n in range(2 * count)
    ]
    return [Channel(name, output, scan=f"le:S{bits}/16>>0") for name in names]


def tone_channels(ports: int) -> list[Channel]:
    """Return the test tones' channels: two for each of I and Q on every port."""
    return [
        Channel(
            f"altvoltage{index}",
            output=True,
            name=f"TX{index // 4 + 1}_{'IQ'[index // 2 % 2]}_F{index % 2 + 1}",
            attributes={
                "raw": choice("1", "0"),
                "scale": ranged(0, 0, 1, 2**-14),
                "frequency": ranged(1e6, 0, 1e9),
                "phase": ranged(90000 * (1 - index // 2 % 2), 0, 360000),
            },
        )
        for index in range(4 * ports)
    ]


def add_converters(layout: BoardLayout, receiver: Device, transmitter: Device) -> BoardLayout:
    """Add the devices that hold the receive and the transmit buffer, and return the layout."""
    layout.receiver, layout.transmitter = receiver, transmitter
    layout.devices += [receiver, transmitter]
    return layout
