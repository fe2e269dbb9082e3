"""This module follows the channels' gains from probe to probe, for steps and for steady turning."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.health.timing import CHANCE, normalized
from analysis.numerics import BoolArray, ComplexArray, RealArray, decibels, power

#: A step is judged on so many probes on each side of the one that may hold it.
SIDE = 2
#: A smaller step than this is not told from the scatter of a filtered signal's power.
LEAST_STEP_DB = 2.5
#: Levels that agree to this are the same. It is four standard deviations of a white signal's.
SAME_DB = 1.1
#: Coherences that agree to this are the same, at five standard deviations.
SAME_COHERENCE = 0.2
#: Fewer channels than this are easily filled by one source and its echoes, which hide the noise.
FEW_CHANNELS = 4
#: The noise shows if the two least eigenvalues lie within this factor.
FLAT_FLOOR = 2.0
#: A phase turns steadily if so many of its steps, as unit phasors, have a mean of this length.
LEAST_STEPS, STEADY = 6, 0.95
#: A channel that turns so far, in radians, while most hold still, has a frequency offset.
LEAST_TURN = 1.0
#: Channels hold still if they turn by less than this share of the fastest.
STILL_SHARE = 0.1
#: No moving source turns one element against its neighbour so far, up to a wavelength apart.
BEYOND_MOTION = 4 * np.pi


@dataclass(frozen=True)
class Probe:
    """A Probe is the covariance of the short stretch of samples from `start` to `stop`."""

    start: int
    stop: int
    covariance: ComplexArray

    @cached_property
    def coherence(self) -> ComplexArray:
        return normalized(self.covariance)

    @cached_property
    def level_db(self) -> RealArray:
        return np.asarray(decibels(self.covariance.diagonal().real + np.finfo(np.float32).tiny))

    @cached_property
    def own_db(self) -> RealArray:
        """Return the share of each channel's power that the others do not predict."""
        return np.asarray(-decibels(np.linalg.inv(self.coherence).diagonal().real))


class StepSearch:
    """A StepSearch finds steps in gain.

    A gain scales a channel's noise with its signal, so it leaves the coherences as they were, and
    the share of each channel that the others cannot predict. A source that changes does not.
    """

    def __init__(self) -> None:
        self._probes: deque[Probe] = deque(maxlen=2 * SIDE + 1)

    def add(self, probe: Probe) -> tuple[int, int, RealArray] | None:
        """Take in the next probe. Return between which samples a step lies, and its size in dB."""
        self._probes.append(probe)
        if len(self._probes) <= 2 * SIDE:
            return None
        if np.abs(probe.level_db - self._probes[0].level_db).max() < LEAST_STEP_DB - SAME_DB:
            return None
        sides = list(self._probes)[:SIDE], list(self._probes)[-SIDE:]
        levels = np.array([[one.level_db for one in side] for side in sides])
        step = levels[1].mean(axis=0) - levels[0].mean(axis=0)
        size = np.abs(step).max()
        if size < LEAST_STEP_DB or np.ptp(levels, axis=1).max() > SAME_DB:
            return None
        before, after = (np.mean([one.coherence for one in side], axis=0) for side in sides)
        alike = np.abs(step[:, None] - step) < SAME_DB  # A step may turn a channel's phase too.
        change = np.where(alike, np.abs(after - before), np.abs(np.abs(after) - np.abs(before)))
        own = np.array([np.mean([one.own_db for one in side], axis=0) for side in sides])
        if change.max() > SAME_COHERENCE or np.abs(own[1] - own[0]).max() > SAME_DB:
            return None
        least, second = np.linalg.eigvalsh(before)[:2]
        if alike.all() and len(step) < FEW_CHANNELS and second > FLAT_FLOOR * least:
            return None  # With no noise to see, the source itself may have stepped.
        self._probes = deque(sides[1], maxlen=2 * SIDE + 1)
        return sides[0][-1].start, sides[1][0].stop, np.where(np.abs(step) < SAME_DB, 0, step)


class TurnSearch:
    """A TurnSearch finds a frequency offset that is too slow to show within one probe."""

    def __init__(self, channels: int) -> None:
        self._last = np.zeros(channels - 1, dtype=complex)
        self._sum, self._count = np.zeros(channels - 1, dtype=complex), np.zeros(channels - 1)

    def add(self, probe: Probe) -> None:
        """Take in the next probe, and count how each channel has turned against its neighbour."""
        pairs = probe.coherence.diagonal(-1)
        pairs = pairs * (power(pairs) * (probe.stop - probe.start) > CHANCE)
        steps, self._last = pairs * self._last.conj(), pairs
        self._sum += np.exp(1j * np.angle(steps)) * (steps != 0)
        self._count += steps != 0

    def turning(self) -> BoolArray:
        """Return which channels turn steadily against the rest, as no moving source makes them."""
        steady = (self._count >= LEAST_STEPS) & (np.abs(self._sum) > STEADY * self._count)
        if not steady.all():
            return np.zeros(len(steady) + 1, dtype=bool)
        between = np.angle(self._sum) * self._count.min()
        turns = np.concatenate([[0], np.cumsum(between)])
        together = np.abs(turns[:, None] - turns) <= STILL_SHARE * np.abs(between).max()
        still = together[together.sum(axis=1).argmax()]
        least = LEAST_TURN if still.mean() > 2 / 3 else BEYOND_MOTION
        return np.asarray(~still & (np.abs(between).max() > least))
