"""This module keeps a calibration true, from short checks of the reference during a capture."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, decibels, sample_covariance
from calibration.channels import rank_one
from calibration.channels.diagnosis import SECOND_SIGNAL_ABOVE_DB, SecondSignal
from calibration.channels.measure import measure_with_second_signal
from calibration.doubts import mirror_doubts
from calibration.errors import CalibrationError
from calibration.model import Calibration
from calibration.placement import Placement
from calibration.setup import Setup
from calibration.tables.matching import expected_response

#: A phase that moves further than this between two checks has jumped, and not drifted.
JUMP_DEG = 25.0
#: Phases within this, under half of `JUMP_DEG`, agree with each other or with a 90° step.
STEP_TOLERANCE_DEG = 12.0
#: A smaller slip of delay than this is ignored. It is 9° at the edge of the band.
DELAY_CHANGE_SAMPLES = 0.05
#: So many samples are dropped at each end, beyond the delays, where the equalizer rings.
EDGE_SAMPLES = 64
#: A check whose noise is this far above the known noise, 6 dB, holds an interferer.
RAISED_NOISE = 4.0
#: A channel that has lost this much SNR, half of it, needs a full measurement.
SNR_LOSS_DB = 3
#: A slip must exceed so many of the calibration's standard deviations, since a check is much
#: shorter and so noisier.
DELAY_SIGMAS = 12
#: A warning names at most so many channels, to stay readable.
LISTED_CHANNELS = 8


@dataclass(frozen=True)
class Check:
    """A Check holds the reference as the channels delivered it at one time.

    The geometry is left in, so a check suits any calibration.

    response: (channels,), complex, at the carrier; 0 where a channel did not hear it.
    fresh: it is the first check since the radio was connected, so nothing carries over.
    """

    time_s: float
    response: ComplexArray
    delay_samples: RealArray
    mirrored: BoolArray
    fresh: bool


def equalized_middle(calibration: Calibration, samples: ComplexArray) -> ComplexArray:
    """Return the equalized samples without their ends, which the equalizer spoils."""
    edge = EDGE_SAMPLES + int(np.abs(calibration.known_delays).max())
    return calibration.equalize(samples)[:, edge:-edge].astype(complex)


class Checker:
    """A Checker turns samples of the reference into checks.

    It measures in full when it must, and otherwise only the gains, which takes a few ms.

    latest: the last full measurement.
    noise_power: of each channel, if it is known. Two channels need it to tell an interferer.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.latest: Calibration | None = None
        self.noise_power: RealArray | None = None

    def _is_spoilt(self, found: Calibration, second_signal: SecondSignal | None) -> bool:
        """Return whether an interferer was heard beside the reference."""
        if second_signal and second_signal.is_interferer:
            return True
        if self.noise_power is None:
            return False
        raised = found.noise_power.sum() > RAISED_NOISE * self.noise_power.sum()
        return bool(raised and np.nanmax(found.snr_db) < -SECOND_SIGNAL_ABOVE_DB)

    def check(self, samples: ComplexArray, time_s: float, fresh: bool) -> Check:
        """Return the check that raw (channels, L) samples of the reference give.

        A CalibrationError is raised if the reference is not there, or not alone.
        """
        response = None if fresh else self._quick_response(samples)
        if response is None or self.latest is None:
            # As through a splitter, which leaves the geometry in.
            found, second_signal = measure_with_second_signal(
                samples, self._setup, Placement(splitter=True), circular=True
            )
            if self._is_spoilt(found, second_signal):
                raise CalibrationError("An interferer spoils the check.")
            self.latest = found
            response = self.latest.gain
        return Check(time_s, response, self.latest.delay_samples, self.latest.mirrored, fresh)

    def _quick_response(self, samples: ComplexArray) -> ComplexArray | None:
        """Return the gains at the latest delays, or None if a full measurement is needed."""
        last = self.latest
        if last is None:
            return None
        aligned = equalized_middle(last, samples)[last.live]
        noise = last.noise_power[last.live]
        fit, residual = rank_one.principal(sample_covariance(aligned), noise)
        # A delay that has slipped, or a reference that is gone, shows as a loss of SNR.
        if (
            decibels(np.abs(fit.response) ** 2 / residual) < last.snr_db[last.live] - SNR_LOSS_DB
        ).any():
            return None
        response = np.zeros(len(samples), dtype=complex)
        response[last.live] = fit.response / fit.response[0]
        return response


def _relative_to_majority(change: ComplexArray) -> ComplexArray:
    """Return the changes of gain over the mean of the largest group that agrees in phase.

    A common factor changes nothing, so that group is taken to have held still.
    """
    apart_deg = np.abs(np.angle(change[:, None] * change.conj(), deg=True))
    near = apart_deg[(apart_deg < STEP_TOLERANCE_DEG).sum(axis=1).argmax()] < STEP_TOLERANCE_DEG
    return np.asarray(change / change[near].mean())


def name_change(change: ComplexArray, live: BoolArray) -> str | None:
    """Return words for what happened to the phases, or None if it is only drift."""
    phases = np.angle(_relative_to_majority(change[live]), deg=True)
    moved = np.abs(phases) > JUMP_DEG
    if not moved.any():
        return None
    channels = np.flatnonzero(live)[moved]
    listed = ", ".join(map(str, channels[:LISTED_CHANNELS])) + (
        "..." if len(channels) > LISTED_CHANNELS else ""
    )
    where = f"channels {listed}" if len(channels) > 1 else f"channel {listed}"
    for step, name in ((180, "180-degree jump"), (90, "90-degree jump")):
        if (np.abs((phases + step / 2) % step - step / 2) < STEP_TOLERANCE_DEG).all():
            return f"a {name} on {where}"
    return f"random phases, up to {np.abs(phases).max():.0f}° off, on {where}"


@dataclass(frozen=True)
class _State:
    """A _State is what is known after one check.

    change: the factor by which each gain has moved since the calibration.
    joined: only drift lies between this check and the last.
    findings: all the warnings so far.
    """

    time_s: float
    calibration: Calibration
    change: ComplexArray
    joined: bool
    findings: tuple[str, ...]


class Track:
    """A Track is a calibration through time: interpolated between checks, and held beyond them.

    One thread may add checks while others read or pickle it. All that a check changes appears in
    a single append, and nothing is altered afterwards, so no lock is needed.
    """

    def __init__(self, base: Calibration, placement: Placement) -> None:
        self.base, self._placement = base, placement
        self._states: list[_State] = []

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_states": self._states.copy()}

    def without(self, channels: list[int]) -> "Track":
        """Return a copy that leaves those channels out."""
        kept = ~np.isin(np.arange(len(self.base.gain)), channels)
        known = {id(one): one for one in (self.base, *(s.calibration for s in self._states))}
        fewer = {key: replace(one, gain=one.gain * kept) for key, one in known.items()}
        track = Track(fewer[id(self.base)], self._placement)
        track._states = [replace(s, calibration=fewer[id(s.calibration)]) for s in self._states]
        return track

    def add(self, check: Check) -> None:
        """Take in the next check. One that fewer than two live channels heard is ignored."""
        base, setup, findings = self.base, self.base.setup, self.findings
        start = _State(0.0, base, np.ones(setup.elements), False, ())
        last = self._states[-1] if self._states else start
        current, before = last.calibration, last.change
        heard = base.live & (check.response != 0)
        if heard.sum() < 2:
            return
        expected = expected_response(base, self._placement)
        step = np.ones(setup.elements, dtype=complex)
        unreached = np.zeros(setup.elements, dtype=bool)
        for kind, mask in enumerate(setup.polarization_masks):
            # The reference's slant may have changed, which scales a whole polarization alike.
            if (own := heard & mask).any():
                step[own] = _relative_to_majority(check.response[own] / (expected * before)[own])
            elif (base.live & mask).any():
                unreached |= mask
                findings.append(
                    f"The reference did not reach polarization {kind} in a check, so its drift is "
                    "not followed. Slant the reference by 45°."
                )
        now = self._with_timing(current, check, heard)

        events = [name_change(step, heard)]
        if now is not current:
            events.append("a change of delay or mirroring")
            findings += [
                text for text in mirror_doubts(now.mirrored[heard]) if text not in findings
            ]
        what = " and ".join(filter(None, events))
        if what and (check.fresh or not self._states):
            since = (
                f"on reconnecting at {check.time_s:.1f} s" if self._states else "since calibration"
            )
            findings.append(f"The array shows {what} {since}. This is corrected.")
        elif what:
            findings.append(
                f"The array shows {what} between {last.time_s:.1f} and {check.time_s:.1f} s. "
                "This is corrected, but some frames in that span may be wrong."
            )
        if (silent := base.live & ~heard & ~unreached).any():
            lost = ", ".join(map(str, np.flatnonzero(silent)))
            findings.append(f"Channel {lost} did not hear the reference in a check.")
        joined = not what and not check.fresh
        self._states.append(_State(check.time_s, now, before * step, joined, tuple(findings)))

    def _with_timing(self, current: Calibration, check: Check, heard: BoolArray) -> Calibration:
        """Return `current` itself, or a corrected copy if delays or mirroring have changed."""
        delays = check.delay_samples - current.manifold.travel_samples(
            current.setup, self._placement
        )
        slips = np.where(heard, delays - current.known_delays, np.nan)
        slips = np.nan_to_num(slips - np.median(np.nan_to_num(slips[heard])))
        # A noisy reference shows slips that are not there.
        limit = DELAY_CHANGE_SAMPLES + DELAY_SIGMAS * np.nan_to_num(
            current.uncertainty["delay_samples"]
        )
        mirrored = np.where(heard, check.mirrored, current.mirrored)
        if (np.abs(slips) < limit).all() and np.array_equal(mirrored, current.mirrored):
            return current
        return replace(current, delay_samples=current.known_delays + slips, mirrored=mirrored)

    def at(self, time_s: float) -> tuple[Calibration, ComplexArray | None]:
        """Return the calibration at that time, and the `change` for its `apply`.

        Between two checks that only drift separates, the logarithm of the change is interpolated.
        """
        count = len(self._states)
        if not count:
            return self.base, None
        after = bisect_left(self._states, time_s, hi=count, key=lambda state: state.time_s)
        first, second = self._states[max(after - 1, 0)], self._states[min(after, count - 1)]
        if first is second or not second.joined:
            return first.calibration, first.change
        share = (time_s - first.time_s) / (second.time_s - first.time_s)
        return first.calibration, first.change * (second.change / first.change) ** share

    def apply(self, samples: ComplexArray, time_s: float) -> ComplexArray:
        """Return raw (channels, L) samples from that time, calibrated."""
        calibration, change = self.at(time_s)
        return calibration.apply(samples, change)

    @property
    def checks(self) -> int:
        """Return how many checks were taken in."""
        return len(self._states)

    @property
    def findings(self) -> list[str]:
        """Return the warnings that the checks have given so far."""
        return list(self._states[-1].findings) if self._states else []

    @property
    def drift_deg(self) -> float:
        """Return the rms over channels of the phase that has drifted, jumps aside."""
        steps = (b.change / a.change for a, b in pairwise(self._states.copy()) if b.joined)
        total = sum((np.angle(step[self.base.live], deg=True) for step in steps), np.zeros(1))
        return float(np.std(total))
