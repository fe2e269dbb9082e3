"""This module checks samples as they stream past, and decides what to do about each fault."""

from dataclasses import replace

import numpy as np

from analysis.health import values
from analysis.health.constant import ConstantSearch
from analysis.health.faults import (
    CHANNEL_LEFT_OUT,
    CORRECTED,
    NOT_MENDED,
    Damage,
    Fault,
    merged,
)
from analysis.health.probes import Equalizer, Probes
from analysis.numerics import BoolArray, ComplexArray, IntArray

#: Clipped samples this close together are one overload, whose other samples are suspect too.
OVERLOAD_SAMPLES = 256
#: A channel that spoils more than this share of the samples is left out in their place.
MOST_SPOILT = 0.5
#: A stretch of fewer samples than this is too short to judge.
MIN_SAMPLES = 64
#: With no calibration of the delays, cables and filters explain a smaller lag than this.
LEAST_LATE = 8


class Monitor:
    """A Monitor checks raw samples, stretch by stretch. Its memory grows only with the faults.

    live: (channels,), those that are in use. total: about how many samples will come.
    layout: "recording" for one stream; "frames" for bursts that hold a user; or "dwells", whose
        levels and phases change by design, so that the channels are not compared.
    least_late: a smaller lag than this is no fault, if it is there from the start.
    """

    def __init__(
        self, live: BoolArray, total: int, layout: str, least_late: int = LEAST_LATE
    ) -> None:
        self._live, self._total, self._layout = live, total, layout
        self._least_late, self._constant = least_late, ConstantSearch(len(live))
        self._probes: Probes | None = None
        self._faults: list[Fault] = []
        self._checked = self._end = 0

    def _unusable(self, raw: ComplexArray, start: int) -> list[Fault]:
        """Return the channels that are silent or copied all through this stretch."""
        channels, stop = np.flatnonzero(self._live), start + raw.shape[1]
        rows = raw if self._live.all() else raw[channels]
        silent = values.constant(rows)
        if silent.all():
            return [Fault("silent" if rows.any() else "gap", tuple(channels.tolist()), start, stop)]
        if self._layout != "dwells":
            silent[~silent] = values.faint(rows[~silent] if silent.any() else rows)
        return [Fault("silent", (int(n),), start, stop) for n in channels[silent]] + [
            Fault("copied", (int(channels[copy]),), start, stop, size=int(channels[first]))
            for copy, first in values.copies(rows).items()
            if not silent[copy]
        ]

    def add(
        self,
        raw: ComplexArray,
        start: int,
        delays: IntArray | None = None,
        undo: Equalizer = lambda samples: samples,
    ) -> None:
        """Check the next raw (channels, L) samples, the first of which has the number `start`.

        delays: the whole samples by which the calibration knows each channel to be late.
        """
        length = raw.shape[1]
        self._checked, self._end = self._checked + length, start + length
        if length < MIN_SAMPLES:
            return
        found, usable = self._unusable(raw, start), self._live.copy()
        usable[[channel for fault in found for channel in fault.channels]] = False
        channels, sound = np.flatnonzero(usable), np.ones(length, dtype=bool)
        for channel in channels.tolist():
            for low, high in values.gaps(raw[channel]).tolist():
                found.append(Fault("gap", (channel,), start + low, start + high))
                sound[low:high] = False
        if usable.any() and sound.any():
            places = np.flatnonzero(sound)
            whole = raw if len(places) == length else raw[:, places]
            rails = values.clipped(whole if usable.all() else whole[usable])
            if rails.any():
                at, clipping = (
                    places[rails.any(axis=0)],
                    tuple(channels[rails.any(axis=1)].tolist()),
                )
                for low, high in merged(list(zip(at, at + 1, strict=True)), OVERLOAD_SAMPLES):
                    found.append(Fault("clipping", clipping, start + int(low), start + int(high)))
                    sound[low:high] = False
            if self._layout == "recording":
                self._constant.add(raw if sound.all() else raw[:, sound])
        self._faults += found
        if self._probes is None and len(channels) > 1 and self._layout != "dwells":
            continuous = self._layout == "recording"
            self._probes = Probes(channels, self._total, continuous, self._least_late)
        if self._probes is not None and usable[self._probes.channels].all():
            known = np.zeros(len(raw), dtype=int) if delays is None else delays
            self._probes.add(raw, start, sound, known, undo)

    def _with_actions(self, faults: list[Fault]) -> list[Fault]:
        """Leave a channel out where that saves most of the samples, and two channels remain."""
        spoilt, dropouts = np.zeros(len(self._live)), ("silent", "copied", "gap")
        for fault in faults:
            if fault.kind in dropouts:
                spoilt[list(fault.channels)] += fault.stop - fault.start
        # Gaps that all the channels share are no channel's fault.
        common = spoilt[self._live].min()
        bad = spoilt - common > MOST_SPOILT * (self._checked - common)
        for fault in faults:
            bad[list(fault.channels)] |= fault.action == CHANNEL_LEFT_OUT
        if self._layout == "dwells" or (self._live & ~bad).sum() < 2:
            return [
                replace(one, action=NOT_MENDED) if one.action == CHANNEL_LEFT_OUT else one
                for one in faults
            ]
        return [
            replace(one, action=CHANNEL_LEFT_OUT) if bad[list(one.channels)].all() else one
            for one in faults
            if one.kind in (*dropouts, "frequency offset") or not bad[list(one.channels)].all()
        ]

    def result(self, known_dc: ComplexArray | None = None) -> Damage:
        """Return all that was found. `known_dc` holds the offsets that a calibration removes."""
        probes = self._probes
        faults = self._with_actions(self._faults + (probes.faults(self._end) if probes else []))
        offsets = np.zeros(len(self._live), dtype=complex)
        if probes is not None and probes.count:
            channels = np.setdiff1d(probes.channels, Damage(tuple(faults)).left_out)
            kept = np.isin(probes.channels, channels)
            covariance = probes.covariance[np.ix_(kept, kept)] / probes.count
            known = offsets if known_dc is None else known_dc
            offsets[channels] = self._constant.offsets(channels, known, covariance)
        if offsets.any():
            having = tuple(np.flatnonzero(offsets).tolist())
            faults.append(Fault("dc offset", having, 0, self._end, CORRECTED))
        return Damage(tuple(faults), offsets)
