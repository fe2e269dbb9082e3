"""These rules follow from the boards' facts, and serve both the warnings and the refusals."""

from testbed.config import boards
from testbed.config.boards import Usrp
from testbed.wording import format_hz

#: A B200-series radio divides its clock by at most this power of two.
MOST_DOUBLINGS = 8
#: A rate counts as exact within this share of it, which allows for rounding.
RATE_TOLERANCE = 1e-6


def decimation(clock_hz: float, rate_hz: float) -> int:
    """Return the whole factor by which a USRP divides its master clock to come nearest the rate."""
    return max(round(clock_hz / rate_hz), 1)


def droops(clock_hz: float, rate_hz: float) -> bool:
    """Tell whether the decimation is odd, so that no half-band filter keeps the band flat."""
    factor = decimation(clock_hz, rate_hz)
    return factor > 1 and factor % 2 == 1


def master_clock_hz(usrp: Usrp, rate_hz: float) -> float:
    """Return the master clock that suits a sample rate.

    It gives the rate exactly, by an even factor if it can. Failing that it is the default clock, if
    that is fast enough.
    """
    if not usrp.clocks_hz:
        doublings = max(int(boards.B200_CLOCK_HZ / rate_hz).bit_length() - 1, 0)
        return float(2 ** min(doublings, MOST_DOUBLINGS) * rate_hz)

    def faults(clock_hz: float) -> tuple[bool, bool, bool]:
        exact = abs(clock_hz / decimation(clock_hz, rate_hz) / rate_hz - 1) < RATE_TOLERANCE
        return not exact, exact and droops(clock_hz, rate_hz), clock_hz < rate_hz

    return min(usrp.clocks_hz, key=faults)


def zu11eg_overload(channels: int, sample_rate_hz: float) -> str | None:
    """Return a message if the ADRV9009-ZU11EG's DMA cannot carry that stream, and else None."""
    most = int(boards.ZU11EG_DMA_BYTES_PER_S / boards.SAMPLE_BYTES / sample_rate_hz)
    if channels <= most:
        return None
    return (
        f"{channels} channels at {format_hz(sample_rate_hz)} are "
        f"{channels * boards.SAMPLE_BYTES * sample_rate_hz / 1e9:.1f} GB/s, and the board's DMA "
        f"carries {boards.ZU11EG_DMA_BYTES_PER_S / 1e9:.1f}, so every buffer would lose samples. "
        f"Use at most {most} channels at this rate, or load the profile for "
        f"{format_hz(boards.ADRV9009_SLOW_RATE_HZ)} (`testbed docs radios-adi`), and set "
        "radio.sample_rate_hz to it."
    )


def phaser_lo_is_reached(carrier_hz: float, tuned_hz: float) -> bool:
    """Tell whether the Phaser's synthesizer reaches the LO, which is the carrier plus the IF."""
    low_hz, high_hz = boards.PHASER_LO_HZ
    return low_hz <= carrier_hz + tuned_hz <= high_hz + boards.PHASER_LO_PAST_TOP_HZ


def phaser_lo_advice(carrier_hz: float, tuned_hz: float) -> str:
    """Return the advice for an LO at or past the edge of the synthesizer's range."""
    low_hz, high_hz = boards.PHASER_LO_HZ
    return (
        f"The Phaser's LO is radio.carrier_hz plus radio.tuning_hz, here "
        f"{format_hz(carrier_hz + tuned_hz)}, and its synthesizer covers only {format_hz(low_hz)} "
        f'to {format_hz(high_hz)}. Keep their sum inside that, as with "10.25 GHz" and "2.2 GHz".'
    )
