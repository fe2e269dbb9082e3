"""This check tells from the samples whether a raw file's channels are interleaved.

Interleaved channels make the stream of values repeat its statistics every so many values. Channels
that lie end to end make it one steady stream, whose equal parts are coherent with each other, and
which breaks where one channel ends and the next begins.
"""

from dataclasses import dataclass

import numpy as np

from captures.importers.binary import Extent, interleaved, sequential
from captures.importers.sample_types import SampleType
from captures.importers.source import Read
from captures.layout import Array

#: The statistics come from this many windows of at most this length. They are spread over the file
#: so that one silent stretch cannot decide, and are short so that any file is judged at once.
WINDOWS, WINDOW_SAMPLES = 4, 2048
#: With fewer samples a channel, chance alone allows a correlation of nearly a half.
FEWEST_SAMPLES = 128
#: Unrelated noise has a correlation of 1 / sqrt(samples). It passes this many times that with a
#: probability of exp(-25).
CHANCE_SIGMAS = 5
#: A window's two ends bias a correlation by a few samples' worth, even without noise.
EDGE_SAMPLES = 8
#: This keeps a silent channel from dividing by zero.
TINY = 1e-300

#: Correlations that differ by this much with the place in the file are a clear period, and not a
#: slight one that a signal may have of itself.
CLEAR_SPREAD = 0.1
#: Every n-th value of one stream has the same level, so levels 2 dB apart are separate channels.
CLEAR_LEVEL_RATIO = 1.25
#: The parts of a file must be more coherent than its neighbouring values by this much, since for a
#: clean tone both are 1 and chance allows no margin.
COHERENCE_MARGIN = 0.02
#: A signal whose correlation in time is this share of its parts' coherence is a tone.
TONE_SHARE = 0.9
#: Below these shares the signal is surely wide, and is maybe wide, so that its bandwidth cannot
#: explain why the parts are coherent.
WIDE_SHARE, MAYBE_WIDE_SHARE = 0.5, 0.85
#: Parts with this share of the neighbouring values' coherence are as coherent, but for noise.
AS_COHERENT_SHARE = 0.8
#: Successive values that correlate this much, and rotate by this many radians, may be one stream
#: off the carrier. Without a rotation they are as likely a source at broadside.
STREAM_CORRELATION, STREAM_ROTATION_RAD = 0.25, 0.15

#: A break is looked for with this many values on each side, which is ten for each tap.
SIDE = 64
#: A linear predictor of this order follows a few tones, or a narrow band.
TAPS = 6
#: The predictor ignores what is this share of the signal, so that rounding is not a break.
PREDICTOR_FLOOR = 1e-4
#: At a break, the squared prediction error is this many times (6 dB) the largest one elsewhere.
BREAK_RATIO = 4
#: Values are taken singly, and then averaged, which lifts a weak tone 12 dB out of the noise.
AVERAGING_LENGTHS = (1, 16)
#: This many boundaries are enough for a vote, however many channels there are.
MOST_BOUNDARIES = 8


@dataclass(frozen=True)
class Verdict:
    """A Verdict is what the samples say about a file's layout.

    layout: "interleaved" or "sequential", or None if the samples do not tell.
    doubt: they hint that it is not interleaved.
    """

    layout: str | None = None
    doubt: bool = False


def _windows(read: Read, length: int) -> Array:
    """Return (channels, windows, samples), from places spread over the whole length."""
    size = min(length // WINDOWS, WINDOW_SAMPLES)
    starts = [length // WINDOWS * n for n in range(WINDOWS)]
    return np.stack([read(start, start + size) for start in starts], axis=1).astype(complex)


def _correlation(first: Array, second: Array) -> Array:
    """Return each channel's correlation coefficient, sum(conj(x) y) / (|x| |y|).

    first, second: x and y, both (channels, windows, samples).
    """
    norms = [np.linalg.norm(each.reshape(len(each), -1), axis=1) for each in (first, second)]
    return np.asarray((second * first.conj()).sum(axis=(1, 2)) / (norms[0] * norms[1] + TINY))


def _best_coherence(windows: Array) -> float:
    """Return the largest magnitude of the correlation coefficient between two channels."""
    rows = windows.reshape(len(windows), -1)
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)
    return float(np.abs(np.triu(rows @ rows.conj().T, 1)).max())


def _breaks(values: Array) -> bool:
    """Return whether the middle value is far harder to predict from its past than any other."""
    rows = np.lib.stride_tricks.sliding_window_view(values, TAPS + 1)
    middle = len(values) // 2 - TAPS
    others = np.delete(rows, slice(middle, middle + TAPS), axis=0)
    taps = np.linalg.lstsq(others[:, :-1], others[:, -1], rcond=PREDICTOR_FLOOR)[0]
    errors, usual = (np.abs(each[:, -1] - each[:, :-1] @ taps) ** 2 for each in (rows, others))
    floor = PREDICTOR_FLOOR * np.mean(np.abs(values) ** 2)
    return bool(errors[middle] > BREAK_RATIO * usual.max() + floor)


def _breaks_at(stream: Read, boundary: int, length: int) -> bool:
    """Return whether the stream breaks at sample `boundary`, where a channel of `length` ends."""
    for averaged in AVERAGING_LENGTHS:
        reach = SIDE * averaged
        if reach > length:
            break
        values = stream(boundary - reach, boundary + reach)[0].astype(complex)
        if not np.isfinite(values).all():
            break
        cycles = np.abs(np.fft.fft(values[:reach])).argmax() / reach
        baseband = values * np.exp(-2j * np.pi * cycles * np.arange(2 * reach))
        if _breaks(baseband.reshape(-1, averaged).mean(axis=1)):
            return True
    return False


def judge_layout(extent: Extent, kind: SampleType, channels: int) -> Verdict:
    """Return the layout that the samples show, if the bytes hold that many channels of `kind`."""
    length, read = interleaved(extent, kind, channels)
    if channels < 2 or length < FEWEST_SAMPLES:
        return Verdict()
    # The file is read both ways: as interleaved channels, and as equal parts end to end.
    woven, parts = _windows(read, length), _windows(sequential(extent, kind, channels)[1], length)
    if not (np.isfinite(woven).all() and np.isfinite(parts).all()):
        return Verdict()
    count, earlier = woven[0].size, woven[..., :-1]
    chance = CHANCE_SIGMAS / np.sqrt(count)

    # Each value is correlated with the next in the file, apart for each place among the channels.
    steps = _correlation(earlier, np.concatenate([earlier[1:], woven[:1, :, 1:]]))
    step, levels = steps.mean(), np.abs(woven).mean(axis=(1, 2))
    spread = np.abs(steps - step).max()
    periodic = spread > chance * np.sqrt(max(1 - abs(step) ** 2, 0)) + EDGE_SAMPLES / count
    levels_differ = levels.max() > (CLEAR_LEVEL_RATIO + chance) * levels.min()

    in_time = np.abs(_correlation(earlier, woven[..., 1:])).max()
    of_neighbours = max(_best_coherence(woven), in_time)
    of_parts = _best_coherence(parts)
    parts_agree = of_parts > of_neighbours + COHERENCE_MARGIN + chance * (1 - of_neighbours**2)
    stream = interleaved(extent, kind, 1)[1]
    boundaries = range(1, min(channels - 1, MOST_BOUNDARIES) + 1)
    breaks = [_breaks_at(stream, n * length, length) for n in boundaries]
    broken = 2 * sum(breaks) >= len(breaks)

    if (periodic and spread > CLEAR_SPREAD) or levels_differ:
        # A tone's parts are coherent in either layout. Other signals' speak for end to end.
        explained = of_parts < (of_neighbours + chance) / 2 or in_time > TONE_SHARE * of_parts
        sure = explained and not (parts_agree or broken)
        return Verdict("interleaved" if sure else None, bool(parts_agree and broken))
    # In noise, a wide signal whose parts agree at all says as much.
    coherent = not periodic and of_parts > max(AS_COHERENT_SHARE * of_neighbours, 2 * chance)
    if coherent and in_time < WIDE_SHARE * of_parts:
        return Verdict("sequential")
    if parts_agree or (broken and not periodic and of_parts > chance):
        return Verdict("sequential")
    one_stream = (
        not periodic
        and abs(step) > STREAM_CORRELATION + chance
        and abs(np.angle(step)) > STREAM_ROTATION_RAD
    )
    maybe_wide = coherent and in_time < MAYBE_WIDE_SHARE * of_parts
    return Verdict(doubt=bool(broken or one_stream or maybe_wide))
