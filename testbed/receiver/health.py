"""This module checks the health of a capture's frames, and mends them as they are read."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from analysis.health.faults import NOT_MENDED, STRETCH_LEFT_OUT, Damage, grouped, merged
from analysis.health.monitor import LEAST_LATE, Monitor
from analysis.numerics import BoolArray, ComplexArray, IntArray
from calibration import Calibration
from calibration.tracking import Track
from captures import Frame, Header
from testbed.waveforms.recording import PartlySound

#: With less than this share of the samples left, they may not stand for the scene.
ENOUGH_SHARE = 0.25
#: A frame of a recording is used if so many of its samples are left, or a quarter of them.
ENOUGH_SAMPLES = 2048
#: A finding lists at most about so many spans. Closer ones are joined.
MOST_SPANS = 200
#: No sample of a radio is this large, and the squares of larger ones would overflow.
LARGEST = 1e12


@dataclass(frozen=True)
class HealthFinding:
    """A HealthFinding is one kind of damage to the samples, and what was done about it.

    action: "stretch left out", "channel left out", "corrected" or "not mended".
    share: of the checked samples, those that it touches. spans_s: each start and stop.
    """

    kind: str
    channels: tuple[int, ...]
    action: str
    share: float
    spans_s: tuple[tuple[float, float], ...]
    text: str


@dataclass(frozen=True)
class Health:
    """Health says what was found in a capture's samples, and how much of them can be used.

    used_share: of the checked samples, those that are sound or were corrected.
    checked_frames: a long recording is checked only in the frames that are scored.
    span_s: from the first checked sample to the last.
    """

    findings: tuple[HealthFinding, ...] = ()
    used_share: float = 1.0
    checked_frames: int = 0
    span_s: tuple[float, float] = (0.0, 0.0)

    @property
    def is_enough(self) -> bool:
        """Tell whether enough is left for a verdict."""
        return self.used_share >= ENOUGH_SHARE

    @property
    def share_in_words(self) -> str:
        """Return the used share in %, rounded down so that damage never reads as 100%."""
        return f"{np.floor(1000 * self.used_share) / 10:g}%"

    def warnings(self, path: object) -> list[str]:
        """Return a warning for each finding, and one on how much is left."""
        texts = [one.text for one in self.findings]
        if self.used_share < 1:
            little = "" if self.is_enough else ", which is too little to trust any figure"
            texts.append(f"{self.share_in_words} of the samples are sound{little}.")
        return [f"{path}: {text}" for text in texts]


@dataclass(frozen=True)
class Mending:
    """A Mending applies what the check found to each frame. Frames are `frame_samples` apart.

    in_parts: the sound part of a frame can be used by itself, as in a digital array's recording.
    """

    damage: Damage = field(default_factory=Damage)
    frame_samples: int = 0
    in_parts: bool = False
    health: Health = field(default_factory=Health)

    def sound(self, index: int, length: int) -> BoolArray:
        """Return which samples of that frame are used."""
        sound = self.damage.sound(index * self.frame_samples, length)
        least = min(ENOUGH_SAMPLES, length / 4) if self.in_parts else length
        return np.asarray(sound & (sound.sum() >= least))

    def mend(self, frame: Frame, index: int) -> Frame | None:
        """Return the frame with all corrected that can be; None if it must be left out."""
        if not self.damage.faults:
            return frame
        sound = self.sound(index, frame.samples.shape[1])
        if not sound.any():
            return None
        frame = replace(frame, samples=self.damage.mend(frame.samples, index * self.frame_samples))
        return frame if sound.all() else PartlySound(**vars(frame), sound=sound)


class HealthCheck:
    """A HealthCheck takes a capture's frames in order, of which there will be about `frames`."""

    def __init__(self, header: Header, track: Track | None, frames: int) -> None:
        self._header, self._track = header, track
        layout = "dwells" if header.chain_of else header.kind
        live = track.base.live if track else np.ones(header.channels, dtype=bool)
        self._is_timed = track is not None and track.base.reference_kind != "tone"
        least_late = 1 if self._is_timed else LEAST_LATE
        self._monitor = Monitor(live, frames * header.frame_samples, layout, least_late)
        self._in_parts = layout == "recording"
        self._frames: list[tuple[int, int, float]] = []
        self._split: tuple[Calibration, IntArray, Calibration] | None = None

    def _whole_and_rest(self, known: Calibration) -> tuple[IntArray, Calibration]:
        """Return the calibration's whole delays, and a calibration of all else."""
        if self._split is None or self._split[0] is not known:
            whole = np.rint(known.known_delays).astype(int)
            self._split = known, whole, replace(known, delay_samples=known.known_delays - whole)
        return self._split[1:]

    def add(self, index: int, frame: Frame) -> None:
        """Check that frame, unless it is no part of the scene or holds no proper numbers."""
        parts = np.ascontiguousarray(frame.samples).view(frame.samples.real.dtype)
        is_marked = frame.reference and self._header.radio.get("has_scene")
        if is_marked or not -LARGEST < parts.min() <= parts.max() < LARGEST:
            return
        self._frames.append((index, frame.samples.shape[1], frame.time_s))
        start = index * self._header.frame_samples
        if self._track is None or self._header.chain_of:
            self._monitor.add(frame.samples, start)
            return
        known, change = self._track.at(frame.time_s)
        whole, rest = self._whole_and_rest(known)
        self._monitor.add(frame.samples, start, whole, partial(_equalized, rest, change))

    def _findings(self, damage: Damage) -> tuple[HealthFinding, ...]:
        header, found = self._header, []
        indices, lengths, times_s = map(np.array, zip(*self._frames, strict=True))
        edges = np.column_stack([0 * lengths, lengths]) + header.frame_samples * indices[:, None]
        before = np.cumsum(lengths) - lengths
        for fault, spans in grouped(damage.faults):
            # A start belongs to the frame that it opens, and a stop to the one that it closes.
            frames = np.maximum(edges[:, 0].searchsorted(spans - [0, 1], side="right") - 1, 0)
            inside = np.clip(spans - edges[frames, 0], 0, lengths[frames])
            share = float(np.diff(before[frames] + inside).sum() / lengths.sum())
            ticks = np.rint(times_s[frames] * header.sample_rate_hz).astype(int) + inside
            within = np.ptp(ticks) / MOST_SPANS if len(ticks) > MOST_SPANS else 0
            spans_s = merged(list(map(tuple, ticks)), within) / header.sample_rate_hz
            where = f"in {100 * share:.3g}% of the samples"
            where += f", between {spans_s[0, 0]:.4g} and {spans_s[-1, 1]:.4g} s"
            text = fault.in_words(header.channels, where)
            if fault.kind == "late" and self._track and not self._is_timed:
                text += " The calibration is from a tone, so the angles are in doubt."
            listed = tuple((start, stop) for start, stop in spans_s.tolist())
            found.append(
                HealthFinding(fault.kind, fault.channels, fault.action, share, listed, text)
            )
        return tuple(found)

    def result(self) -> Mending:
        """Return what was found, and how each frame is to be mended."""
        if not self._frames:
            return Mending()
        damage = self._monitor.result(self._track.base.dc_offset if self._track else None)
        mending, share = Mending(damage, self._header.frame_samples, self._in_parts), 1.0
        if damage.faults:
            used = sum(int(mending.sound(index, size).sum()) for index, size, _ in self._frames)
            share = used / sum(size for _, size, _ in self._frames)
        if not share:  # Figures from damaged samples, marked as such, say more than none.
            kept = (
                replace(one, action=NOT_MENDED) if one.action == STRETCH_LEFT_OUT else one
                for one in damage.faults
            )
            damage = replace(damage, faults=tuple(kept))
        if any(one.action == NOT_MENDED for one in damage.faults):
            share = 0.0
        (_, _, first_s), (_, length, last_s) = self._frames[0], self._frames[-1]
        span_s = first_s, last_s + length / self._header.sample_rate_hz
        health = Health(self._findings(damage), share, len(self._frames), span_s)
        return replace(mending, damage=damage, health=health)


def _equalized(known: Calibration, change: ComplexArray | None, raw: ComplexArray) -> ComplexArray:
    """Return the samples in line, with the changes of gain undone that the checks have found."""
    lined_up = known.equalize(raw)
    return lined_up if change is None else lined_up / change.astype(lined_up.dtype)[:, None]
