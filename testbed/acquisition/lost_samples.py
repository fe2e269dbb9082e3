"""This module notices lost samples from the signal itself, since many radios do not report them.

Short pieces of a burst are each matched to the signal that the transmitter loops. In a whole burst
all of them agree on where the loop began.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, ndimage, special

from analysis.dsp.delay import shift_frequency
from analysis.numerics import BoolArray, ComplexArray, RealArray, power
from testbed.acquisition.stream import Stream
from testbed.config.tables import SourceConfig
from testbed.waveforms.whitening import whitener

#: Short pieces fit between frequent gaps, and long ones show a weak signal.
PIECE_SAMPLES, MOST_PIECES = (128, 512), 256
#: For one piece at one place in the loop. It is tiny, since millions of those are tried.
FALSE_ALARM = 1e-13
#: In cycles per sample: how far apart two radios' oscillators are looked for. It is as far as
#: the frame finder follows: 25 ppm at 5.8 GHz are 0.04 at the presets' rate.
WIDEST_OFFSET = 0.125
#: Two pieces agree if, at some place in the loop, both have this share of their best match.
AGREEMENT = 0.25
#: Channels times pieces times the loop's length. It bounds the time and the memory.
MOST_VALUES = 2**23
#: A tone's phase is averaged over this many samples, and so many averages show its usual step.
TONE_WINDOW, MIN_TONE_WINDOWS = 32, 8
#: A signal is a tone if those averages keep this share of its power.
TONE_SHARE = 0.7
#: A jump is over this many radians, and so many times the median, which noise does not reach.
TONE_JUMP, TONE_JUMP_OVER_MEDIAN = 0.5, 12
#: A signal repeats if it correlates this well with itself a period later, which noise does not.
REPEAT_CORRELATION = 0.3
#: A transmitter is plainly heard if it multiplies the received power by this (6 dB).
HEARD_POWER_RATIO = 4
#: A normal distribution's quartiles lie this many standard deviations apart.
QUARTILE_SPAN = 1.35
#: The fitted gamma shape is divided by this and capped, to err toward a longer tail.
SHAPE_MARGIN, MAX_SHAPE = 1.5, 1e4

ADVICE = (
    "Lower radio.sample_rate_hz or use fewer channels, and check the link to the radio. With two "
    "radios, check that both run at the same rate."
)


def _matches(pieces: ComplexArray, loop: ComplexArray, frequency: float) -> RealArray:
    """Return each piece's squared correlation with the loop, for every start of the loop.

    `pieces` is (channels, pieces, length), `frequency` is in cycles per sample, and the result is
    (pieces, loop samples), summed over the channels.
    """
    length, starts = pieces.shape[2], pieces.shape[2] * np.arange(pieces.shape[1])
    shifted = shift_frequency(pieces.reshape(len(pieces), -1), -frequency).reshape(pieces.shape)
    size = fft.next_fast_len(len(loop) + length)
    template = fft.fft(np.resize(loop, len(loop) + length).astype(np.complex64), size)
    spectra = fft.fft(shifted.astype(np.complex64), size).conj()
    matched = power(fft.ifft(spectra * template)[:, :, : len(loop)]).sum(axis=0)
    return np.array([np.roll(row, -start) for row, start in zip(matched, starts, strict=True)])


def _found(matches: RealArray) -> BoolArray:
    """Mark the pieces whose best match is beyond chance.

    Chance is a gamma distribution, fitted to the quartiles of all the piece's matches.
    """
    low, middle, high = np.quantile(matches, [0.25, 0.5, 0.75], axis=1) + 1e-30
    shape = (QUARTILE_SPAN * middle / (high - low + 1e-30)) ** 2 / SHAPE_MARGIN
    freedom = np.maximum(shape, 1).clip(max=MAX_SHAPE)
    chance = special.gammainccinv(freedom, FALSE_ALARM) / special.gammainccinv(freedom, 0.5)
    return np.asarray(matches.max(axis=1) > chance * middle)


def follows(
    burst: ComplexArray, loop: ComplexArray, frequencies: Sequence[float] | None = None
) -> bool | None:
    """Tell whether (channels, samples) follow the loop without a gap; None if it is not heard.

    frequencies: the offsets to try, in cycles per sample, if they are known.
    """
    white, verdict = whitener(burst) @ burst if len(burst) > 1 else burst, None
    for length in PIECE_SAMPLES:
        most = min(max(MOST_VALUES // (len(burst) * (len(loop) + length)), 4), MOST_PIECES)
        count = min(burst.shape[1] // length, most)
        if count < 2:
            continue
        pieces = white[:, : count * length].reshape(len(white), count, length)
        reach = int(2 * length * WIDEST_OFFSET)
        tried = frequencies or list(np.arange(-reach, reach + 1) / (2 * length))
        # The search gets as many pieces, and then channels, as the bound on the work allows.
        room = max(MOST_VALUES // (len(tried) * (len(loop) + length)), 1)
        sample = pieces[: max(room // 3, 1), : min(room, 3)]
        best = max(tried, key=lambda f: _matches(sample, loop, f).max()) if tried[1:] else tried[0]
        matches = _matches(pieces, loop, best)
        matches = matches[_found(matches)]
        shares = ndimage.maximum_filter1d(matches, 2, mode="wrap") / matches.max(axis=1)[:, None]
        # A piece that holds a gap agrees with both sides of it, so skip one as well.
        for step in (1, 2):
            if (np.minimum(shares[step:], shares[:-step]).max(axis=1) < AGREEMENT).any():
                return False
        verdict = True if len(shares) > 1 else verdict
    return verdict


def strongest_signal(burst: ComplexArray) -> ComplexArray:
    """Return the principal component of (channels, samples), as (1, samples)."""
    centred = burst - burst.mean(axis=1, keepdims=True)
    weights = np.linalg.eigh(centred @ centred.conj().T)[1][:, -1:]
    return np.asarray(weights.conj().T @ centred)


def repeats(signal: ComplexArray, period: int) -> bool:
    """Tell whether (channels, samples) repeat after that period, at any frequency offset."""
    early, late = signal[:, :-period], signal[:, period:]
    least = REPEAT_CORRELATION * np.linalg.norm(early) * np.linalg.norm(late)
    return bool(abs(np.vdot(early, late)) >= least)


def tone_jumps(signal: ComplexArray) -> bool:
    """Tell whether (1, samples) is a tone whose phase jumps, as no oscillator's does."""
    spectrum = power(np.fft.fft(signal[0]))
    still = shift_frequency(signal, -spectrum.argmax() / len(spectrum))[0]
    means = still[: len(still) // TONE_WINDOW * TONE_WINDOW].reshape(-1, TONE_WINDOW).mean(axis=1)
    if len(means) < MIN_TONE_WINDOWS or power(means).mean() < TONE_SHARE * power(still).mean():
        return False
    phase_steps = np.angle(means[2:] * means[:-2].conj())
    phase_steps = np.abs(phase_steps - np.median(phase_steps))
    return bool(phase_steps.max() > max(TONE_JUMP, TONE_JUMP_OVER_MEDIAN * np.median(phase_steps)))


def is_broken(
    burst: ComplexArray, loop: ComplexArray, quiet: Callable[[], ComplexArray] | None = None
) -> bool:
    """Tell whether samples are missing from a burst of the loop, or of a tone.

    quiet: takes a burst with the transmitter off. If far more arrives with it on, and none of that
        is the loop, then the gaps are too close together for any piece to be whole.
    """
    signal = strongest_signal(burst)
    verdict = follows(signal, loop)
    if verdict is not None:
        return not verdict
    if (
        quiet is not None
        and burst.var(axis=1).sum() > HEARD_POWER_RATIO * quiet().var(axis=1).sum()
    ):
        return follows(signal.conj(), loop) is None and not repeats(signal, len(loop))
    return tone_jumps(signal)


def arrived_broken(
    stream: Stream, signal: SourceConfig, burst: ComplexArray, loop: ComplexArray
) -> bool:
    """Apply `is_broken` to a signal on the air. If it is ours, it may be off for a moment."""

    def quiet() -> ComplexArray:
        stream.send(None)
        samples = stream.insist(burst.shape[1]).samples
        stream.send(signal)
        return samples

    return is_broken(burst, loop, quiet if stream.rig.controls(signal) else None)
