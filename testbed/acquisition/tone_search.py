"""This module finds a tone of roughly known frequency, by tuning the receiver across a range."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import decibels, power
from testbed.acquisition.stream import Stream
from testbed.config.schema import Config
from testbed.errors import InputError
from testbed.feedback import Progress
from testbed.wording import format_hz

#: The FFT's size, and the bins over which each median gives the noise floor.
SAMPLES, FLOOR_BINS = 8192, 256
#: As shares of the sample rate. The steps overlap, so no tone hides in the DC offset at every one.
STEP, BAND, DC_GAP = 0.38, 0.4, 0.01
#: Also as shares: where a second tuning puts the tone, and how far it may have drifted by then.
RECHECK_OFFSET, DRIFT = 0.13, 0.03
#: A line must stand this far over the floor, which the highest bin of noise seldom does.
LEAST_DB = 14.0
#: A line that is weaker by more than this at the second tuning was a spur or an image.
MOST_FADE_DB = 15
#: These bound the time that a search takes. Each candidate may show at two tunings.
CANDIDATES, MAX_STEPS = 6, 5000


@dataclass(frozen=True)
class Tone:
    """A Tone is a spectral line that a search found.

    level_db: over the noise in its own bin.
    carrier_hz: a tuning that puts it clear of the DC offset.
    """

    frequency_hz: float
    level_db: float
    carrier_hz: float


def check_range(config: Config, low_hz: float, high_hz: float) -> None:
    """Raise InputError if that range is out of order, or too wide to search."""
    if not 1e5 <= low_hz < high_hz <= 1e13:
        raise InputError(
            "--find-tone needs the lowest frequency and then the highest, with their units, as in "
            '"10.1 GHz,10.5 GHz".'
        )
    widest_hz = MAX_STEPS * STEP * config.radio.sample_rate_hz
    if high_hz - low_hz > widest_hz:
        raise InputError(
            f"At this sample rate --find-tone covers at most {format_hz(widest_hz)}. Narrow the "
            "range, or raise radio.sample_rate_hz."
        )


def _strongest_line(stream: Stream, carrier_hz: float, near_hz: float | None = None) -> Tone:
    """Return the strongest line at that tuning, or the strongest near a given frequency."""
    rig, rate_hz = stream.rig, stream.rig.setup.sample_rate_hz
    stream.retune(carrier_hz)
    if rig.config.hybrid is None:
        burst = stream.insist(SAMPLES)
    else:  # One element of each subarray hears every direction.
        chains = np.unique(rig.setup.chain_of, return_index=True)[1]
        burst = stream.insist_at(np.isin(np.arange(rig.setup.elements), chains) + 0j, SAMPLES)[1]
    spectrum = power(np.fft.fft(burst.samples * np.hanning(SAMPLES))).sum(axis=0) + 1e-30
    levels = spectrum / np.median(spectrum.reshape(-1, FLOOR_BINS), axis=1).repeat(FLOOR_BINS)
    shares = np.fft.fftfreq(SAMPLES)
    usable = (abs(shares) > DC_GAP) & (abs(shares) <= BAND)
    if near_hz is not None:
        usable &= abs(carrier_hz + shares * rate_hz - near_hz) <= DRIFT * rate_hz
    line = int(np.argmax(levels * usable))
    found_hz = carrier_hz + shares[line] * rate_hz
    advised_hz = round(found_hz - RECHECK_OFFSET * rate_hz, -int(np.log10(rate_hz / 100)))
    return Tone(float(found_hz), float(decibels(levels[line])), float(advised_hz))


def find_tones(
    stream: Stream, low_hz: float, high_hz: float, progress: Progress
) -> tuple[list[Tone], str]:
    """Return the tones, strongest first, and the radio's words if it refused part of the range."""
    rate_hz, lines, refusal = stream.rig.setup.sample_rate_hz, [], ""
    carriers = np.linspace(low_hz, high_hz, int((high_hz - low_hz) / (STEP * rate_hz)) + 2)
    for done, carrier_hz in enumerate(carriers.tolist(), start=1):
        try:
            lines.append(_strongest_line(stream, carrier_hz))
        except InputError as error:
            refusal = refusal or f"From {format_hz(carrier_hz)} not all could be searched. {error}"
        progress("Searching for the tone", done, len(carriers))
    tones: list[Tone] = []
    for line in sorted(lines, key=lambda one: -one.level_db)[: 2 * CANDIDATES]:
        known = any(abs(one.frequency_hz - line.frequency_hz) < DRIFT * rate_hz for one in tones)
        if line.level_db >= LEAST_DB and not known:
            # A spur or an image moves with the tuning, and a real tone does not.
            again = _again(stream, line)
            if again.level_db >= max(LEAST_DB, line.level_db - MOST_FADE_DB):
                tones.append(again)
    return tones, refusal


def _again(stream: Stream, line: Tone) -> Tone:
    """Measure a line again at another tuning."""
    try:
        return _strongest_line(stream, line.carrier_hz, line.frequency_hz)
    except InputError:  # At the edge of the radio's range, tune to the other side.
        return _strongest_line(stream, 2 * line.frequency_hz - line.carrier_hz, line.frequency_hz)
