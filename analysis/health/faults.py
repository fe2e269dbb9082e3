"""This module holds the faults that a check has found, and mends samples accordingly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray

#: What is done about a fault. With the last, the samples are used though they are damaged.
STRETCH_LEFT_OUT, CHANNEL_LEFT_OUT = "stretch left out", "channel left out"
CORRECTED, NOT_MENDED = "corrected", "not mended"
#: For each kind: what was found, and what to check.
WORDS = {
    "gap": ("Zero-filled gaps on {on}", "Check the recorder for lost packets."),
    "clipping": ("Clipping on {on}", "Lower the gain: the strongest signals are the ones lost."),
    "silent": ("Silence on {on}", "Check the receiver and its file."),
    "copied": ("A copy of channel {size:.0f} on {on}", "Check that no file was given twice."),
    "late": ("A start {late} on {on}", "Start the receivers on one trigger."),
    "slip": ("A slip on {on}, to {late}", "Check the recorder for lost samples."),
    "slipping": ("The moment of a slip on {on}", "It cannot be placed more closely."),
    "gain step": ("A step in gain of {size:+.1f} dB on {on}", "Switch the AGC off."),
    "dc offset": ("A constant (DC offset) on {on}", "A tone exactly on the carrier is one too."),
    "frequency offset": ("A frequency offset on {on}", "Share one clock and one LO."),
}
_DONE = {
    STRETCH_LEFT_OUT: "Those samples are left out.",
    CHANNEL_LEFT_OUT: "The rest goes on without {on}.",
    CORRECTED: "This is corrected.",
    NOT_MENDED: "This cannot be mended.",
}


@dataclass(frozen=True)
class Fault:
    """A Fault is one kind of damage to some channels, from sample `start` up to `stop`.

    kind: a key of WORDS. size: a lag in samples, a step in dB, or the channel that was copied.
    """

    kind: str
    channels: tuple[int, ...]
    start: int
    stop: int
    action: str = STRETCH_LEFT_OUT
    size: float = 0.0

    def in_words(self, channels: int, where: str) -> str:
        """Say what was found and `where`, and what was done. There are so many `channels`."""
        on = f"channel{'s' if len(self.channels) > 1 else ''} {', '.join(map(str, self.channels))}"
        on = "every channel" if len(self.channels) == channels else on
        count = abs(round(self.size))
        late = f"{count} sample{'' if count == 1 else 's'} {'late' if self.size > 0 else 'early'}"
        found, advice = WORDS[self.kind]
        text = f"{found}, {where}. {_DONE[self.action]} {advice}"
        return text.format(on=on, size=self.size, late=late)


def merged(spans: Sequence[tuple[int, int]], within: float = 0) -> IntArray:
    """Return the spans in order as (spans, 2), with those joined that lie `within` of another."""
    ordered = np.array(sorted(spans), dtype=int).reshape(-1, 2)
    if not len(ordered):
        return ordered
    ends = np.maximum.accumulate(ordered[:, 1])
    apart = ordered[1:, 0] > ends[:-1] + within
    return np.column_stack([ordered[np.r_[True, apart], 0], ends[np.r_[apart, True]]])


def grouped(faults: Sequence[Fault]) -> list[tuple[Fault, IntArray]]:
    """Return one fault for all those that differ only in time and channel, with their spans."""
    groups: dict[object, list[Fault]] = {}
    for fault in faults:
        groups.setdefault((fault.kind, fault.action, fault.size), []).append(fault)
    result = []
    for first, *others in groups.values():
        spans = merged([(one.start, one.stop) for one in (first, *others)])
        channels = tuple(sorted({n for one in (first, *others) for n in one.channels}))
        start, stop = int(spans[0, 0]), int(spans[-1, 1])
        result.append((Fault(first.kind, channels, start, stop, first.action, first.size), spans))
    return result


@dataclass(frozen=True)
class Damage:
    """Damage is all that a check found, and it mends the samples. With no faults, it does nothing.

    dc_offset: (channels,), to be taken off the raw samples.
    """

    faults: tuple[Fault, ...] = ()
    dc_offset: ComplexArray = field(default_factory=lambda: np.zeros(1, dtype=complex))

    @cached_property
    def left_out(self) -> list[int]:
        """Return the channels that cannot be used."""
        whole = (one for one in self.faults if one.action == CHANNEL_LEFT_OUT)
        return sorted({channel for one in whole for channel in one.channels})

    @cached_property
    def _cuts(self) -> IntArray:
        return merged([(f.start, f.stop) for f in self.faults if f.action == STRETCH_LEFT_OUT])

    @cached_property
    def _shifts(self) -> list[Fault]:
        return [f for f in self.faults if f.action == CORRECTED and f.kind in ("late", "slip")]

    def sound(self, start: int, length: int) -> BoolArray:
        """Return which of so many samples from `start` can be used, once they are mended."""
        sound, cuts = np.ones(length, dtype=bool), self._cuts - start
        for low, high in cuts[(cuts[:, 1] > 0) & (cuts[:, 0] < length)]:
            sound[max(low, 0) : high] = False
        unmoved = sound.copy()
        for fault in self._shifts:  # A moved channel brings its gaps along, and lacks one end.
            places = np.arange(max(fault.start - start, 0), min(fault.stop - start, length))
            sources = places + int(fault.size)
            sound[places] &= (sources >= 0) & (sources < length) & unmoved[sources % length]
        return sound

    def mend(self, samples: ComplexArray, start: int) -> ComplexArray:
        """Return the (channels, L) samples from `start`, with all corrected that can be."""
        if not self.faults:
            return samples
        mended = samples - self.dc_offset.astype(samples.dtype)[:, None]
        unmoved = mended.copy() if self._shifts else mended
        for fault in self._shifts:
            part = slice(max(fault.start - start, 0), max(fault.stop - start, 0))
            for channel in fault.channels:
                mended[channel, part] = np.roll(unmoved[channel], -int(fault.size))[part]
        mended[self.left_out] = 0
        return np.asarray(mended)
