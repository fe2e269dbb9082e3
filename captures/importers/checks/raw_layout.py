"""Whether a raw file's channels are interleaved or end to end, judged from the samples.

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

WINDOWS = 4
WINDOW_SAMPLES = 2048
FEWEST_SAMPLES = 128
SIDE = 64  # Values on each side of a boundary between channels.
TAPS = 6


@dataclass(frozen=True)
class Verdict:
    """layout: None if the samples do not tell. doubt: they hint that it is not interleaved."""

    layout: str | None = None
    doubt: bool = False


def _windows(read: Read, length: int) -> Array:
    """(channels, windows, samples)"""
    size = min(length // WINDOWS, WINDOW_SAMPLES)
    starts = [length // WINDOWS * n for n in range(WINDOWS)]
    return np.stack([read(start, start + size) for start in starts], axis=1).astype(complex)


def _correlation(first: Array, second: Array) -> Array:
    """The complex correlation coefficient of each row with its like."""
    norms = [np.linalg.norm(each.reshape(len(each), -1), axis=1) for each in (first, second)]
    return np.asarray((second * first.conj()).sum(axis=(1, 2)) / (norms[0] * norms[1] + 1e-300))


def _best_coherence(windows: Array) -> float:
    """Between any two channels."""
    rows = windows.reshape(len(windows), -1)
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    return float(np.abs(np.triu(rows @ rows.conj().T, 1)).max())


def _breaks(values: Array) -> bool:
    """Whether the middle value is far harder to predict from those before it than any other."""
    rows = np.lib.stride_tricks.sliding_window_view(values, TAPS + 1)
    middle = len(values) // 2 - TAPS
    others = np.delete(rows, slice(middle, middle + TAPS), axis=0)
    taps = np.linalg.lstsq(others[:, :-1], others[:, -1], rcond=1e-4)[0]
    errors, usual = (np.abs(each[:, -1] - each[:, :-1] @ taps) ** 2 for each in (rows, others))
    return bool(errors[middle] > 4 * usual.max() + 1e-4 * np.mean(np.abs(values) ** 2))


def _breaks_at(stream: Read, boundary: int, length: int) -> bool:
    for averaged in (1, 16):  # Averaging lifts a weak tone out of the noise.
        reach = SIDE * averaged
        if reach > length:
            break
        values = stream(boundary - reach, boundary + reach)[0].astype(complex)
        if not np.isfinite(values).all():
            break
        cycles = np.abs(np.fft.fft(values[:reach])).argmax() / reach
        at_rest = values * np.exp(-2j * np.pi * cycles * np.arange(2 * reach))
        if _breaks(at_rest.reshape(-1, averaged).mean(axis=1)):
            return True
    return False


def judge_layout(extent: Extent, kind: SampleType, channels: int) -> Verdict:
    length, read = interleaved(extent, kind, channels)
    if channels < 2 or length < FEWEST_SAMPLES:
        return Verdict()
    woven, parts = _windows(read, length), _windows(sequential(extent, kind, channels)[1], length)
    if not (np.isfinite(woven).all() and np.isfinite(parts).all()):
        return Verdict()
    count, now = woven[0].size, woven[..., :-1]
    chance = 5 / np.sqrt(count)

    # From each value to the next in the file, by its place among the channels.
    steps = _correlation(now, np.concatenate([now[1:], woven[:1, :, 1:]]))
    step, levels = steps.mean(), np.abs(woven).mean(axis=(1, 2))
    spread = np.abs(steps - step).max()
    repeats = spread > chance * np.sqrt(max(1 - abs(step) ** 2, 0)) + 8 / count
    clearly = (repeats and spread > 0.1) or levels.max() > (1.25 + chance) * levels.min()

    in_time = np.abs(_correlation(now, woven[..., 1:])).max()
    near = max(_best_coherence(woven), in_time)
    far = _best_coherence(parts)
    parts_agree = far > near + 0.02 + chance * (1 - near**2)
    stream = interleaved(extent, kind, 1)[1]
    breaks = [_breaks_at(stream, n * length, length) for n in range(1, min(channels, 9))]
    broken = 2 * sum(breaks) >= len(breaks)

    if clearly:
        # A tone's parts are coherent in either layout. Other signals' speak for end to end.
        explained = far < (near + chance) / 2 or in_time > 0.9 * far
        sure = explained and not (parts_agree or broken)
        return Verdict("interleaved" if sure else None, bool(parts_agree and broken))
    # In noise, a wide signal whose parts agree at all says as much.
    wide_parts = not repeats and far > max(0.8 * near, 2 * chance)
    if wide_parts and in_time < 0.5 * far:
        return Verdict("sequential")
    if parts_agree or (broken and not repeats and far > chance):
        return Verdict("sequential")
    one_stream = not repeats and abs(step) > 0.25 + chance and abs(np.angle(step)) > 0.15
    return Verdict(doubt=bool(broken or one_stream or (wide_parts and in_time < 0.85 * far)))
