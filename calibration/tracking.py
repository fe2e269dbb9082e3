"""Keeping a calibration true, from short looks at the reference during a capture."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, decibels, sample_covariance
from calibration.channels import rank_one
from calibration.channels.diagnosis import RIVAL_ABOVE_DB, Rival
from calibration.channels.measure import measure_with_rival
from calibration.errors import CalibrationError
from calibration.manifold import Placement, Setup
from calibration.model import Calibration
from calibration.tables.matching import expected_response

JUMP_DEG = 25.0
STEP_TOLERANCE_DEG = 12.0
DELAY_CHANGE_SAMPLES = 0.05
EDGE_SAMPLES = 64
RAISED_NOISE = 4.0


@dataclass(frozen=True)
class Check:
    """The reference as the channels delivered it, geometry included. It suits any calibration.

    response: complex, at the carrier; 0 where a channel did not hear it.
    fresh: the first look since the radio was connected, so nothing carries over from before.
    """

    time_s: float
    response: ComplexArray
    delay_samples: RealArray
    mirrored: BoolArray
    fresh: bool


def equalized_middle(calibration: Calibration, samples: ComplexArray) -> ComplexArray:
    """Without the ends, which the equalizer spoils."""
    edge = EDGE_SAMPLES + int(np.abs(calibration.known_delays).max())
    return calibration.equalize(samples)[:, edge:-edge].astype(complex)


class Checker:
    """Measures in full when it must, and otherwise only the gains, which takes a few ms.

    noise_power: of each channel, if it is known. Two channels cannot tell an interferer without.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.latest: Calibration | None = None
        self.noise_power: RealArray | None = None

    def _is_spoilt(self, found: Calibration, rival: Rival | None) -> bool:
        if rival and rival.is_interferer:
            return True
        if self.noise_power is None:
            return False
        raised = found.noise_power.sum() > RAISED_NOISE * self.noise_power.sum()
        return bool(raised and np.nanmax(found.snr_db) < -RIVAL_ABOVE_DB)

    def check(self, samples: ComplexArray, time_s: float, fresh: bool) -> Check:
        """Raises CalibrationError if the reference is not there, or not alone."""
        response = None if fresh else self._quick_response(samples)
        if response is None or self.latest is None:
            # As through a splitter, which leaves the geometry in.
            found, rival = measure_with_rival(
                samples, self._setup, Placement(splitter=True), circular=True
            )
            if self._is_spoilt(found, rival):
                raise CalibrationError("An interferer spoils the check.")
            self.latest = found
            response = self.latest.gain
        return Check(time_s, response, self.latest.delay_samples, self.latest.mirrored, fresh)

    def _quick_response(self, samples: ComplexArray) -> ComplexArray | None:
        last = self.latest
        if last is None:
            return None
        aligned = equalized_middle(last, samples)[last.live]
        noise = last.noise_power[last.live]
        fit, residual = rank_one.principal(sample_covariance(aligned), noise)
        # A delay that has slipped, or a reference that is gone, shows as a loss of SNR.
        if (decibels(np.abs(fit.response) ** 2 / residual) < last.snr_db[last.live] - 3).any():
            return None
        response = np.zeros(len(samples), dtype=complex)
        response[last.live] = fit.response / fit.response[0]
        return response


def _about_the_bulk(change: ComplexArray) -> ComplexArray:
    """A common factor changes nothing, so measure from the channel that most others are near."""
    turns = np.abs(np.angle(change[:, None] * change.conj(), deg=True))
    near = turns[(turns < STEP_TOLERANCE_DEG).sum(axis=1).argmax()] < STEP_TOLERANCE_DEG
    return np.asarray(change / change[near].mean())


def name_change(change: ComplexArray, live: BoolArray) -> str | None:
    """What happened to the phases, if it is more than drift."""
    phases = np.angle(_about_the_bulk(change[live]), deg=True)
    moved = np.abs(phases) > JUMP_DEG
    if not moved.any():
        return None
    channels = np.flatnonzero(live)[moved]
    listed = ", ".join(map(str, channels[:8])) + ("..." if len(channels) > 8 else "")
    where = f"channel{'s' * (len(channels) > 1)} {listed}"
    for step, name in ((180, "180-degree jump"), (90, "90-degree jump")):
        if (np.abs((phases + step / 2) % step - step / 2) < STEP_TOLERANCE_DEG).all():
            return f"a {name} on {where}"
    return f"random phases, up to {np.abs(phases).max():.0f}° off, on {where}"


@dataclass(frozen=True)
class _State:
    """After one check. joined: only drift lies between it and the last. findings: all so far."""

    time_s: float
    calibration: Calibration
    change: ComplexArray
    joined: bool
    findings: tuple[str, ...]


class Track:
    """A calibration through time: interpolated between checks, and held beyond them.

    One thread may add checks while others read or pickle it. All that a check changes appears in
    a single append, and nothing is altered afterwards, so no lock is needed.
    """

    def __init__(self, base: Calibration, placement: Placement) -> None:
        self.base, self._placement = base, placement
        self._states: list[_State] = []

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_states": self._states.copy()}

    def add(self, check: Check) -> None:
        base, setup, findings = self.base, self.base.setup, self.findings
        start = _State(0.0, base, np.ones(setup.elements), False, ())
        last = self._states[-1] if self._states else start
        current, before = last.calibration, last.change
        heard = base.live & (check.response != 0)
        if heard.sum() < 2:
            return
        expected = expected_response(base, self._placement)
        step = np.ones(setup.elements, dtype=complex)
        step[heard] = _about_the_bulk(check.response[heard] / (expected * before)[heard])
        now = self._with_timing(current, check, heard)

        events = [name_change(step, heard)] + ["a change of delay or mirroring"] * (
            now is not current
        )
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
        if (base.live & ~heard).any():
            lost = ", ".join(map(str, np.flatnonzero(base.live & ~heard)))
            findings.append(f"Channel {lost} did not hear the reference in a check.")
        joined = not what and not check.fresh
        self._states.append(_State(check.time_s, now, before * step, joined, tuple(findings)))

    def _with_timing(self, current: Calibration, check: Check, heard: BoolArray) -> Calibration:
        """`current` itself, unless the delays or the mirroring have moved."""
        delays = check.delay_samples - current.manifold.travel_samples(
            current.setup, self._placement
        )
        slips = np.where(heard, delays - current.known_delays, np.nan)
        slips = np.nan_to_num(slips - np.median(np.nan_to_num(slips[heard])))
        # A noisy reference shows slips that are not there.
        limit = DELAY_CHANGE_SAMPLES + 12 * np.nan_to_num(current.uncertainty["delay_samples"])
        mirrored = np.where(heard, check.mirrored, current.mirrored)
        if (np.abs(slips) < limit).all() and np.array_equal(mirrored, current.mirrored):
            return current
        return replace(current, delay_samples=current.known_delays + slips, mirrored=mirrored)

    def at(self, time_s: float) -> tuple[Calibration, ComplexArray | None]:
        """The calibration, and the `change` for its `apply`."""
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
        calibration, change = self.at(time_s)
        return calibration.apply(samples, change)

    @property
    def checks(self) -> int:
        return len(self._states)

    @property
    def findings(self) -> list[str]:
        """The warnings that the checks have given so far."""
        return list(self._states[-1].findings) if self._states else []

    @property
    def drift_deg(self) -> float:
        """The rms over channels of the phase that has drifted, jumps aside."""
        steps = (b.change / a.change for a, b in pairwise(self._states.copy()) if b.joined)
        total = sum((np.angle(step[self.base.live], deg=True) for step in steps), np.zeros(1))
        return float(np.std(total))
