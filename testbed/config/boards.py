"""This module lists what each board can do. Presets, limits, checks and the manual follow it.

The figures are from UHD's source, and from Analog Devices' HDL, drivers and device trees. None was
measured on a radio. A board's own driver may allow less, and is asked when it is opened.
"""

import math
from dataclasses import dataclass, replace

Span = tuple[float, float]
#: One sample is 16 bits of I and 16 of Q.
SAMPLE_BYTES = 4


@dataclass(frozen=True)
class Gpio:
    """A Gpio describes the GPIO connectors of one kind of USRP.

    banks: their names. UHD's masks count through all their pins in this order.
    pins: on each. source: what gives a pin to the first radio; empty if it always has them.
    """

    banks: tuple[str, ...]
    pins: int
    source: str = ""


#: By UHD's device type. The daughterboards' banks are left out, since they switch the RF path.
GPIO = {
    "b200": Gpio(("FP0",), 8),
    "x300": Gpio(("FP0",), 12, "RFA"),
    "n3xx": Gpio(("FP0",), 12, "RF0"),
    "x4xx": Gpio(("GPIO0", "GPIO1"), 12, "DB0_RF0"),
}


@dataclass(frozen=True)
class Usrp:
    """A Usrp holds what the UHD back end must know of a model.

    kind: UHD's device type. names: a pattern for what its motherboard calls itself.
    antennas: for the receive channels in turn.
    clocks_hz: its master clocks, UHD's default first. Empty if any can be set.
    fpga_image: the file that this computer loads into a USB model.
    link_bits_per_s: of its fastest network port. shares_lo: `lo_sharing` has a meaning for it.
    """

    kind: str
    names: str
    subdev: str
    clocks_hz: tuple[float, ...] = ()
    antennas: tuple[str, ...] = ("RX2",)
    transmit_antenna: str = "TX/RX"
    daughterboard: str = ""
    fpga_image: str = ""
    link_bits_per_s: float = 10e9
    shares_lo: bool = False

    @property
    def is_usb(self) -> bool:
        return self.kind == "b200"


@dataclass(frozen=True)
class Board:
    """A Board holds the limits of one model. None stands for what its firmware decides.

    channels, ports: for receiving and for sending, on one motherboard.
    rate_hz: with one channel. shared_rate_hz: the highest with more, if that is lower.
    gain_bands: the receive gain's range in dB, up to each frequency in turn.
    transmit_gain_db: from the weakest to the strongest. clips_above_db: if that is inside it.
    held_samples: the most in one buffer, over all its channels, unless the options say otherwise.
    """

    title: str
    channels: int
    ports: int
    tuning_hz: Span | None
    rate_hz: Span | None
    gain_bands: tuple[tuple[float, Span], ...]
    transmit_gain_db: Span
    shared_rate_hz: float = math.inf
    clips_above_db: float = math.inf
    held_samples: int | None = None
    usrp: Usrp | None = None

    @property
    def backend(self) -> str:
        return "iio" if self.usrp is None else "uhd"

    @property
    def address(self) -> str:
        """Return an example of its `uri`."""
        if self.usrp is None:
            return "ip:192.168.2.1"
        return "serial=3141592" if self.usrp.is_usb else "addr=192.168.10.2"

    @property
    def best_transmit_gain_db(self) -> float:
        """Return the highest transmit gain that may be advised."""
        return min(self.transmit_gain_db[1], self.clips_above_db)

    def gain_db(self, tuned_hz: float) -> Span:
        """Return the lowest and the highest receive gain at that frequency."""
        return next(span for top_hz, span in self.gain_bands if tuned_hz <= top_hz)


def _everywhere(low_db: float, high_db: float) -> tuple[tuple[float, Span], ...]:
    """Return the `gain_bands` of a board whose gain range is the same at every frequency."""
    return ((math.inf, (low_db, high_db)),)


#: ADI's kernel cuts a DMA block to 16 MiB, unless its parameter max_block_size is raised.
_DMA_BLOCK_SAMPLES = 2**24 // SAMPLE_BYTES
#: A Pluto's two channels share its CMOS data port.
PLUTO_RATE_HZ = (521e3, 30.72e6)
#: The ADRV9009-ZU11EG's receive DMA moves 128 bits at 332.9 MHz.
ZU11EG_DMA_BYTES_PER_S = 16 * 332.9e6
ADRV9009_SLOW_RATE_HZ = 122.88e6
REV_C_MXFE_GAIN_DB = (-15.0, 0.0)
#: The Phaser's synthesizer is specified for this range. ADI's own test goes a little past its top.
PHASER_LO_HZ, PHASER_LO_PAST_TOP_HZ = (10.5e9, 12.7e9), 25e6
PHASER_BAND_HZ, PHASER_TOP_IF_HZ, PHASER_SPACING_M = (9.9e9, 10.6e9), 2.5e9, 0.014
#: Below this an N310 mixes through a further LO, which cannot be shared.
N310_LOW_BAND_HZ = 300e6
#: A B200-series radio runs its master clock up to here, which two channels allow.
B200_CLOCK_HZ = 30.72e6

_AD9361 = Board(
    "FMComms2 or 3, or a Pluto rev C in 2r2t mode",
    channels=2,
    ports=2,
    tuning_hz=(70e6, 6e9),
    rate_hz=(521e3, 61.44e6),
    gain_bands=((1.3e9, (-1, 73)), (4e9, (-3, 71)), (math.inf, (-10, 62))),
    transmit_gain_db=(-89.75, 0),
    held_samples=_DMA_BLOCK_SAMPLES,
)
_B210 = Board(
    "USRP B210",
    channels=2,
    ports=2,
    tuning_hz=(50e6, 6e9),
    rate_hz=(0, 61.44e6),
    shared_rate_hz=B200_CLOCK_HZ,
    gain_bands=_everywhere(0, 76),
    transmit_gain_db=(0, 89.75),
    usrp=Usrp("b200", "B210", "A:A A:B", fpga_image="usrp_b210_fpga.bin"),
)
_B200 = replace(_B210, channels=1, ports=1, shared_rate_hz=math.inf)
_FOUR = "A:0 A:1 B:0 B:1"
_N320 = Board(
    "USRP N320",
    channels=2,
    ports=2,
    tuning_hz=(1e6, 6e9),
    rate_hz=(0, 250e6),
    gain_bands=_everywhere(0, 60),
    transmit_gain_db=(0, 60),
    usrp=Usrp("n3xx", "N32.*", "A:0 B:0", (245.76e6, 200e6, 250e6)),  # An N321 says "n320".
)
BOARDS = {
    "ad9361": _AD9361,
    "fmcomms5": replace(_AD9361, title="FMComms5", channels=4, ports=4),
    "phaser": replace(_AD9361, title="Phaser (CN0566)", rate_hz=PLUTO_RATE_HZ),
    "adrv9009-zu11eg": Board(
        "ADRV9009-ZU11EG",
        channels=8,  # With an FMComms8, and else 4.
        ports=8,
        tuning_hz=(75e6, 6e9),
        rate_hz=None,
        gain_bands=_everywhere(0, 30),  # Its driver would take -10 dB as 10 dB.
        transmit_gain_db=(-41.95, 0),
        held_samples=_DMA_BLOCK_SAMPLES,
    ),
    "quadmxfe": Board(
        "Quad-MxFE",
        channels=16,
        ports=16,
        tuning_hz=None,
        rate_hz=None,
        gain_bands=_everywhere(-31.5, 0),
        transmit_gain_db=(-60, 0),
        clips_above_db=-6,  # The gain is digital, and this is unity.
        held_samples=16 * 32768,  # In ADI's default FPGA image.
    ),
    "b200": replace(
        _B200, title="USRP B200", usrp=Usrp("b200", "B200", "A:A", fpga_image="usrp_b200_fpga.bin")
    ),
    "b200mini": replace(
        _B200,
        title="USRP B200mini or B205mini",
        usrp=Usrp("b200", "B20.MINI", "A:A", fpga_image="usrp_b200mini_fpga.bin"),
    ),
    "b210": _B210,
    "x310-ubx": Board(
        "USRP X310 with two UBX",
        channels=2,
        ports=2,
        tuning_hz=(10e6, 6e9),
        rate_hz=(0, 200e6),
        gain_bands=_everywhere(0, 37.5),  # The X310's ADC adds up to 6 dB to the UBX's 31.5.
        transmit_gain_db=(0, 31.5),
        usrp=Usrp("x300", ".*X3.*", "A:0 B:0", (200e6, 184.32e6), daughterboard="UBX"),
    ),
    "x310-twinrx": Board(
        "USRP X310 with two TwinRX",
        channels=4,
        ports=0,
        tuning_hz=(10e6, 6e9),
        rate_hz=(0, 200e6),
        shared_rate_hz=100e6,
        gain_bands=_everywhere(0, 99),
        transmit_gain_db=(0, 0),
        usrp=Usrp(
            "x300",
            ".*X3.*",
            _FOUR,
            (200e6,),
            ("RX1", "RX2"),
            daughterboard="TwinRX",
            shares_lo=True,
        ),
    ),
    "n310": Board(
        "USRP N310",
        channels=4,
        ports=4,
        tuning_hz=(1e6, 6e9),
        rate_hz=(0, 153.6e6),
        gain_bands=_everywhere(0, 75),
        transmit_gain_db=(0, 65),
        usrp=Usrp("n3xx", "N3[01].*", _FOUR, (125e6, 122.88e6, 153.6e6), shares_lo=True),
    ),
    "n320": _N320,
    "n321": replace(_N320, title="USRP N321"),
    "x410": Board(
        "USRP X410",
        channels=4,
        ports=4,
        tuning_hz=(1e6, 8e9),
        rate_hz=(0, 500e6),
        gain_bands=((500e6, (0, 38)), (math.inf, (0, 60))),
        transmit_gain_db=(0, 60),
        # Its FPGA image sets the clock, and this is the usual one.
        usrp=Usrp("x4xx", ".*X4.*", _FOUR, (245.76e6,), ("RX1",), "TX/RX0", link_bits_per_s=100e9),
    ),
}


def known_board(backend: str, model: str) -> Board | None:
    """Return the board, or None for the emulator, a plug-in or a model that the back end lacks."""
    board = BOARDS.get(model)
    return board if board is not None and board.backend == backend else None
